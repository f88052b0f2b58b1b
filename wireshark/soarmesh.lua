-- Wireshark dissector for soarmesh. Copy it to the folder that `tshark -G folders`
-- calls Personal Lua Plugins. The preferences soarmesh.key_file and soarmesh.mesh
-- let it decrypt. It does not verify tags: what it shows is not proof of origin.

local proto = Proto("soarmesh", "soarmesh")
proto.prefs.key_file = Pref.string("Key file", "", "The path of a soard key file")
proto.prefs.mesh = Pref.string("Open mesh", "soarmesh", "The name of a mesh that has no key")

local ETHERTYPE, VERSION, HEADER, TAG, PIECE = 0x88b5, 1, 22, 16, 12
local band, bor, bxor, bnot, rol, ror, rshift, tobit = bit.band, bit.bor, bit.bxor, bit.bnot, bit.rol, bit.ror, bit.rshift, bit.tobit

-- Wireshark gives Lua no ciphers, so here are SHA-256 and XChaCha20.

local function word(s, at, big)
	local a, b, c, d = s:byte(at, at + 3)
	if big then a, b, c, d = d, c, b, a end
	return tobit(a + b * 0x100 + c * 0x10000 + d * 0x1000000)
end

local function unword(w)
	return string.char(band(w, 255), band(rshift(w, 8), 255), band(rshift(w, 16), 255), rshift(w, 24))
end

local sha_start, sha_rounds = {}, {}
for n = 2, 311 do
	local divisor = 2
	while n % divisor ~= 0 do divisor = divisor + 1 end
	if divisor == n then
		local function fraction(x) return tobit(math.floor(x % 1 * 2 ^ 32)) end
		sha_rounds[#sha_rounds + 1] = fraction(n ^ (1 / 3))
		if #sha_start < 8 then sha_start[#sha_start + 1] = fraction(math.sqrt(n)) end
	end
end

local function sha256(text)
	local state = {}
	for i = 1, 8 do state[i] = sha_start[i] end
	text = text .. "\128" .. ("\0"):rep((55 - #text) % 64 + 4) .. unword(8 * #text):reverse()
	for at = 1, #text, 64 do
		local w = {}
		for i = 1, 16 do w[i] = word(text, at + 4 * i - 4, true) end
		for i = 17, 64 do
			local x, y = w[i - 15], w[i - 2]
			w[i] = tobit(w[i - 16] + bxor(ror(x, 7), ror(x, 18), rshift(x, 3)) + w[i - 7] + bxor(ror(y, 17), ror(y, 19), rshift(y, 10)))
		end
		local a, b, c, d, e, f, g, h = state[1], state[2], state[3], state[4], state[5], state[6], state[7], state[8]
		for i = 1, 64 do
			local t1 = h + bxor(ror(e, 6), ror(e, 11), ror(e, 25)) + bxor(band(e, f), band(bnot(e), g)) + sha_rounds[i] + w[i]
			local t2 = bxor(ror(a, 2), ror(a, 13), ror(a, 22)) + bor(band(a, b), band(a, c), band(b, c))
			a, b, c, d, e, f, g, h = tobit(t1 + t2), a, b, c, tobit(d + t1), e, f, g
		end
		for i, v in ipairs({ a, b, c, d, e, f, g, h }) do state[i] = tobit(state[i] + v) end
	end
	for i = 1, 8 do state[i] = unword(state[i]):reverse() end
	return table.concat(state)
end

local function quarter(x, i, j, k, l)
	local a, b, c, d = x[i], x[j], x[k], x[l]
	a = tobit(a + b); d = rol(bxor(d, a), 16); c = tobit(c + d); b = rol(bxor(b, c), 12)
	a = tobit(a + b); d = rol(bxor(d, a), 8); c = tobit(c + d); b = rol(bxor(b, c), 7)
	x[i], x[j], x[k], x[l] = a, b, c, d
end

-- Returns the state after twenty rounds, and before.
local function chacha(key, input)
	local text, x, start = "expand 32-byte k" .. key .. input, {}, {}
	for i = 1, 16 do x[i] = word(text, 4 * i - 3); start[i] = x[i] end
	for _ = 1, 10 do
		quarter(x, 1, 5, 9, 13); quarter(x, 2, 6, 10, 14); quarter(x, 3, 7, 11, 15); quarter(x, 4, 8, 12, 16)
		quarter(x, 1, 6, 11, 16); quarter(x, 2, 7, 12, 13); quarter(x, 3, 8, 9, 14); quarter(x, 4, 5, 10, 15)
	end
	return x, start
end

local function decrypt(key, nonce, sealed)
	local derived, subkey, out, padded = chacha(key, nonce:sub(1, 16)), "", {}, sealed .. ("\0"):rep(63)
	for _, i in ipairs({ 1, 2, 3, 4, 13, 14, 15, 16 }) do subkey = subkey .. unword(derived[i]) end
	for block = 1, math.ceil(#sealed / 64) do
		local x, start = chacha(subkey, unword(block) .. "\0\0\0\0" .. nonce:sub(17))
		for i = 1, 16 do out[#out + 1] = unword(bxor(tobit(x[i] + start[i]), word(padded, 4 * #out + 1))) end
	end
	return table.concat(out):sub(1, #sealed)
end

local keys = {}

local function add_key(key)
	keys[#keys + 1] = { secret = key, hint = sha256("soarmesh hint " .. key):byte(1) }
end

function proto.init()
	keys = {}
	if proto.prefs.key_file ~= "" then
		local file, problem = io.open(proto.prefs.key_file)
		if not file then return report_failure("soarmesh.key_file: " .. problem) end
		-- Without its zeros, UTF-16 reads as ASCII does.
		for line in (file:read("*a") or ""):gsub("[^\1-\255]", ""):gmatch("[^\r\n]+") do
			local text = line:gsub("#.*", ""):match("[%w+/]+") or ""
			if #text == 64 and not text:find("%X") then
				add_key(ByteArray.new(text):raw())
			elseif #text == 43 then
				add_key(ByteArray.new(text .. "=", true):base64_decode():raw())
			end
		end
		file:close()
		if #keys == 0 then report_failure("soarmesh.key_file holds no key; give the file that soard reads") end
	end
	add_key(sha256("soarmesh open " .. proto.prefs.mesh))
end

-- Fields.

local types = {
	"probe", "challenge", "answer", "update", "digests", "summary", "padding", "receipts",
	[12] = "mark", [13] = "mark's report",
	[32] = "survey",
	[64] = "soar", [65] = "soar-paper", [66] = "srcr", [67] = "more", [68] = "exor", [69] = "exor-slotted", [70] = "prior",
	[71] = "morp", [72] = "multicast more", [73] = "flood",
	[224] = "etx-unicast", [225] = "aodv", [226] = "lfbl", [227] = "ssr", [228] = "odmrp", [229] = "admr",
}
local kinds = { "identity", "name", "position", "address", "prefix", "group", "link", "heard as", "challenge", "abilities", [16] = "cable" }
local rates = { [255] = "wired" }
for _, half in ipairs({ 2, 4, 11, 22, 12, 18, 24, 36, 48, 72, 96, 108 }) do rates[half] = ("%g Mb/s"):format(half / 2) end
for mcs = 0, 31 do rates[128 + mcs], rates[160 + mcs] = "MCS " .. mcs, "MCS " .. mcs .. ", 40 MHz" end
for place, half in ipairs({ 12, 18, 24, 36, 48, 72, 96, 108 }) do rates[191 + place] = rates[half] .. ", in no tally" end
for code = 200, 254 do rates[code] = rates[code - 72] .. ", in no tally" end

local fields, sizes, registered = {}, {}, {}
local widths = { uint8 = 1, uint16 = 2, uint32 = 4, uint64 = 8, ether = 6, ipv4 = 4, ipv6 = 16, double = 8 }

local function define(kind, name, title, ...)
	fields[name], sizes[name] = ProtoField[kind]("soarmesh." .. name, title, ...), widths[kind]
	registered[#registered + 1] = fields[name]
end

local DEC, HEX = base.DEC, base.HEX
define("uint8", "version", "Version"); define("uint8", "key_hint", "Key hint", HEX)
define("uint8", "interface", "Interface"); define("uint8", "rate", "Rate asked for", DEC, rates)
define("uint16", "tally", "Tally"); define("uint16", "length", "Length of the messages")
define("uint64", "boot", "Boot identifier", HEX); define("uint64", "counter", "Counter")
define("bytes", "sealed", "Sealed messages"); define("bytes", "tag", "Tag"); define("bytes", "data", "Data")
define("ether", "piece.bssid", "BSSID"); define("uint16", "piece.number", "Frame number")
define("uint16", "piece.offset", "Offset"); define("uint16", "piece.size", "Frame size")
define("uint8", "type", "Type", DEC, types); define("uint16", "message_length", "Length")

define("uint8", "probe.flags", "Flags", HEX); define("uint32", "probe.digest", "Digest", HEX)
define("uint16", "probe.interval", "Interval, in 10 ms"); define("uint8", "probe.crowd", "Nodes within two hops")
define("uint8", "probe.unicast", "Share of the channel for unicast, in 255ths")
define("uint8", "probe.count", "Tallies"); define("uint8", "probe.rate", "Rate", DEC, rates); define("uint16", "probe.tally", "Tally")
define("ether", "to", "Node addressed"); define("uint8", "to_interface", "Its interface"); define("uint64", "nonce", "Nonce", HEX)
define("uint8", "bucket_bits", "Bucket bits"); define("uint16", "bucket_digest", "Bucket digest", HEX); define("bytes", "buckets", "Buckets")
define("ether", "record.origin", "Origin"); define("uint8", "record.part", "Part"); define("uint32", "record.number", "Number")
define("uint32", "record.checksum", "Checksum", HEX); define("uint8", "update.flags", "Flags", HEX); define("uint32", "update.base", "Base")
define("uint8", "field.kind", "Kind", DEC, kinds); define("string", "field.name", "Name")
define("uint64", "field.boot", "Boot identifier", HEX); define("uint8", "field.channel", "Channel")
define("double", "field.x", "Metres east"); define("double", "field.y", "Metres north")
define("ipv4", "field.ipv4", "Address"); define("ipv6", "field.ipv6", "Address"); define("uint8", "field.bits", "Prefix length")
define("ether", "link.sender", "Sender"); define("uint8", "link.interface", "Its interface"); define("uint8", "link.rate", "Rate", DEC, rates)
define("uint8", "link.delivery", "Delivery, in 255ths"); define("uint8", "link.heard_as", "Heard as", DEC, rates)
define("uint16", "receipt.for", "For", HEX); define("uint8", "receipt.interface", "Its interface, and flags", HEX)
define("uint16", "receipt.counter", "Frame heard"); define("uint16", "receipt.held", "Heard ago, in 16 µs")
define("uint8", "receipt.margin", "Margin, in signed half decibels")

define("uint8", "soar.flags", "Flags", HEX); define("uint32", "soar.flow", "Flow", HEX); define("uint32", "soar.rank", "Rank")
define("uint16", "soar.wait", "Kept waiting, in ms")
define("uint32", "soar.base", "Base"); define("uint8", "soar.ahead", "Ahead"); define("uint8", "soar.run", "Acknowledged run")
define("uint8", "soar.bitmap_length", "Bitmap length"); define("bytes", "soar.bitmap", "Acknowledged after the run")
define("ether", "soar.source", "Source"); define("ether", "soar.destination", "Destination")
define("uint16", "soar.report_to", "Report to", HEX); define("uint32", "soar.total", "Total reported")
define("uint32", "soar.data_rank", "Rank of the packets"); define("uint16", "soar.boot", "Boot tag", HEX); define("uint8", "soar.selector", "Selector")
define("uint8", "soar.candidates", "Candidates"); define("uint16", "soar.candidate", "Candidate", HEX); define("uint8", "soar.more", "More to come")
define("uint16", "soar.holder", "Turn of", HEX); define("uint16", "soar.left", "Time left, in 50 µs; denied from 32768")
define("uint8", "soar.offset", "Offset from the base"); define("uint16", "soar.packet_length", "Packet length")
proto.fields = registered

local malformed = ProtoExpert.new("soarmesh.malformed", "Malformed or cut short", expert.group.MALFORMED, expert.severity.ERROR)
local other_version = ProtoExpert.new("soarmesh.unknown_version", "Unknown version", expert.group.UNDECODED, expert.severity.WARN)
proto.experts = { malformed, other_version }

-- A Reader adds consecutive fields to a tree, and raises SHORT past its end.
local Reader, SHORT = {}, {}
Reader.__index = Reader

local function reader(tvb, tree, at, stop) return setmetatable({ tvb = tvb, tree = tree, at = at, stop = stop }, Reader) end

function Reader:left() return self.stop - self.at end

function Reader:range(size)
	if size > self:left() then error(SHORT) end
	self.at = self.at + size
	return self.tvb(self.at - size, size)
end

-- Returns the value of a small number, and otherwise the range.
function Reader:take(name, size)
	size = size or sizes[name]
	if size == 0 then return end
	local range = self:range(size)
	self.tree:add(fields[name], range)
	return size <= 4 and range:uint() or range
end

function Reader:all(...)
	for _, name in ipairs({ ... }) do self:take(name) end
end

function Reader:repeated(...)
	while self:left() > 0 do self:all(...) end
end

function Reader:varint(name)
	local start, value, weight = self.at, 0, 1
	repeat
		local byte = self:range(1):uint()
		value, weight = value + byte % 128 * weight, weight * 128
		if value >= 2 ^ 32 or weight > 2 ^ 35 then error(SHORT) end
	until byte < 128
	self.tree:add(fields[name], self.tvb(start, self.at - start), value)
end

function Reader:peek(offset, size)
	if offset + size > self:left() then error(SHORT) end
	return self.tvb(self.at + offset, size):uint()
end

function Reader:part(size, title)
	local start = self.at
	return reader(self.tvb, self.tree:add(self:range(size), title), start, self.at)
end

-- Runs read, and marks the tree if the bytes ran out.
function Reader:guard(read, ...)
	local ok, problem = pcall(read, self, ...)
	if not ok and problem ~= SHORT then error(problem, 0) end
	if not ok then self.tree:add_proto_expert_info(malformed) end
end

-- Messages.

local function heading(r)
	r:all("record.origin", "record.part")
	r:varint("record.number")
	r:take("record.checksum")
end

local function record_field(r)
	local key, value, kind = r:peek(0, 1), r:peek(1, 1), r:peek(2, 1)
	r = r:part(2 + key + value, (value == 0 and "Deleted field: " or "Field: ") .. (kinds[kind] or kind))
	r:range(2)
	r:take("field.kind")
	if kind >= 4 and kind <= 6 then
		r:take(key > 16 and "field.ipv6" or "field.ipv4")
		if kind == 5 then r:take("field.bits") end
		return
	end
	if kind >= 7 and kind <= 9 then r:all("link.sender", "link.interface") end
	if value == 0 then return
	elseif kind == 1 then r:take("field.boot"); r:repeated("field.channel")
	elseif kind == 2 then r:take("field.name", r:left())
	elseif kind == 3 then r:all("field.x", "field.y")
	elseif kind == 7 then r:repeated("link.rate", "link.delivery")
	elseif kind == 8 then r:repeated("link.rate", "link.heard_as")
	elseif kind == 9 then r:take("nonce")
	else r:take("data", r:left()) end
end

local decoders = {
	function(r)
		r:all("probe.flags", "probe.digest", "probe.interval", "probe.crowd")
		for _ = 1, r:take("probe.count") do r:all("probe.rate", "probe.tally") end
		if r:left() > 0 then r:take("probe.unicast") end
	end,
	function(r) r:repeated("to", "to_interface", "nonce") end,
	function(r) r:repeated("nonce") end,
	function(r)
		heading(r)
		r:take("update.flags")
		r:varint("update.base")
		while r:left() > 0 do record_field(r) end
	end,
	function(r)
		r:take("to")
		for _ = 1, 2 ^ r:take("bucket_bits") do r:take("bucket_digest") end
	end,
	function(r)
		r:take("to")
		r:take("buckets", math.ceil(2 ^ r:take("bucket_bits") / 8))
		while r:left() > 0 do heading(r) end
	end,
	[8] = function(r) r:repeated("receipt.for", "receipt.interface", "receipt.counter", "receipt.held", "receipt.margin") end,
}

local function soar(r, packets)
	local flags = r:take("soar.flags")
	if flags >= 16 then r.tree:add(fields["soar.wait"], r.tvb(r.at - 1, 1), 50 * rshift(flags, 4)) end
	r:all("soar.flow", "soar.rank")
	local first = r:take("soar.base")
	r:all("soar.ahead", "soar.run")
	r:take("soar.bitmap", r:take("soar.bitmap_length"))
	if band(flags, 3) ~= 0 then r:all("soar.source", "soar.destination") end
	if band(flags, 2) ~= 0 then r:all("soar.report_to", "soar.total") end
	if band(flags, 4) ~= 0 then r:take("soar.data_rank") end
	if band(flags, 1) == 0 then
		if r:left() >= 4 then r:all("soar.holder", "soar.left") end
		return r.tree:append_text(" (ACK)")
	end
	r:all("soar.boot", "soar.selector")
	for _ = 1, r:take("soar.candidates") do r:take("soar.candidate") end
	r:take("soar.more")
	while r:left() > 0 do
		local p = r:part(3 + r:peek(1, 2), "Packet " .. (first + r:peek(0, 1)))
		p:all("soar.offset", "soar.packet_length")
		local version = p:left() > 0 and rshift(p:peek(0, 1), 4)
		if version == 4 or version == 6 then packets[#packets + 1] = p:range(p:left()) else p:take("data", p:left()) end
	end
end
decoders[64], decoders[65], decoders[66] = soar, soar, soar

-- A wrong key with the right hint gives bytes whose lengths do not add up.
local function unseal(hint, nonce, sealed)
	for _, key in ipairs(keys) do
		local body, at = key.hint == hint and decrypt(key.secret, nonce, sealed), 1
		while body and at + 2 <= #body do at = at + 3 + 256 * body:byte(at + 1) + body:byte(at + 2) end
		if body and at == #body + 1 then return body end
	end
end

-- Another dissector marks its own faults in the tree, and then raises them as well.
local function hand_over(name, range, pinfo, root)
	local dissector = Dissector.get(name)
	pcall(dissector.call, dissector, range:tvb(), pinfo, root)
end

local function messages(r, pinfo, root)
	local names, packets = {}, {}
	while r:left() > 0 do
		local kind, size = r:peek(0, 1), r:peek(1, 2)
		names[#names + 1] = types[kind] or "type " .. kind
		local m = r:part(3 + size, ("Message: %s, %d bytes"):format(names[#names], size))
		m:all("type", "message_length")
		if decoders[kind] then m:guard(decoders[kind], packets) end
		m:take("data", m:left())
	end
	pinfo.cols.info:append(table.concat(names, ", "))
	for _, packet in ipairs(packets) do
		pinfo.cols.info:append(" | ")
		pinfo.cols.info:fence()
		hand_over("ip", packet, pinfo, root)
	end
end

-- Frames.

local sender, llc = Field.new("wlan.ta"), Field.new("llc.type")

local function frame(r, pinfo, root)
	if r:take("version") ~= VERSION then return r.tree:add_proto_expert_info(other_version) end
	local hint, interface = r:take("key_hint"), r:take("interface")
	r:all("rate", "tally")
	local size, boot, counter = r:take("length"), r:take("boot"), r:take("counter", 6)
	pinfo.cols.info:set("Frame " .. tostring(counter:uint64()) .. ": ")
	r:take("sealed", size)
	r:take("tag", TAG)
	local body = size > 0 and sender() and
		unseal(hint, boot:raw() .. sender().range:raw() .. string.char(interface, 0, 0, 0) .. counter:raw(), r.tvb:raw(HEADER, size))
	if not body then return pinfo.cols.info:append(size .. " sealed bytes") end
	messages(reader(ByteArray.new(body, true):tvb("Decrypted messages"), r.tree, 0, size), pinfo, root)
end

-- On a cable, the 802.11 frame follows a header of its own, perhaps in pieces.
local function piece(r, pinfo, root)
	r:all("piece.bssid", "piece.number")
	local offset, size = r:take("piece.offset"), r:take("piece.size")
	if offset == 0 and size > PIECE and size <= r:left() then
		return hand_over("wlan_withoutfcs", r:range(size), pinfo, root)
	end
	pinfo.cols.info:set(("Piece at %d of a frame of %d bytes"):format(offset, size))
	r:take("data", r:left())
end

function proto.dissector(tvb, pinfo, root)
	pinfo.cols.protocol = "soarmesh"
	reader(tvb, root:add(proto, tvb()), 0, tvb:len()):guard(llc() and frame or piece, pinfo, root)
	return tvb:len()
end

DissectorTable.get("ethertype"):add(ETHERTYPE, proto)
