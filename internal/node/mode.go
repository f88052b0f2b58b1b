package node

// Mode is how a shell uses a radio. With none, it injects as in Monitor.
type Mode string

// The modes. All but Monitor use an ordinary interface, and announce linkstate.Unicast.
const (
	Monitor   Mode = "monitor"
	Adhoc     Mode = "adhoc"
	MeshPoint Mode = "802.11s"
	AsIs      Mode = "as-is"
)

// Modes returns their names, the default first.
func Modes() []string {
	return []string{string(Monitor), string(Adhoc), string(MeshPoint), string(AsIs)}
}
