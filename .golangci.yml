version: "2"

linters:
  default: standard
  enable:
    - copyloopvar
    - depguard
    - durationcheck
    - errorlint
    - misspell
    - nolintlint
    - unconvert
    - usestdlibvars
  settings:
    depguard:
      rules:
        no-lab-in-the-daemon:
          files: ["!$test", "!**/lab/**", "!**/cmd/soarlab/**"]
          deny:
            - pkg: github.com/soarmesh/soarmesh/lab
              desc: soard links nothing of the lab
        pure-core:
          files:
            - "!$test"
            - "**/internal/{node,cable,survey,flow,liveness,receipt,fading,session,pacing,membership,geometry,ip}/**"
            - "**/{forwarder,linkstate,ratecontrol,coding,wire,mesh}/**"
          deny:
            - pkg: os
              desc: the node does no I/O
            - pkg: sync
              desc: the node has no goroutines
            - pkg: crypto/rand
              desc: the node is given its random source
            - pkg: github.com/soarmesh/soarmesh/internal/config
              desc: imports point from the shells to the node
            - pkg: github.com/soarmesh/soarmesh/internal/control
              desc: imports point from the shells to the node
        below-the-shells:
          files: ["!$test", "!**/daemon/**", "!**/cmd/**"]
          deny:
            - pkg: github.com/soarmesh/soarmesh/daemon
              desc: only the programs import the daemon
        below-the-node:
          files:
            - "!$test"
            - "**/internal/{cable,survey,flow,liveness,receipt,fading,session,pacing,membership,geometry,ip}/**"
            - "**/{forwarder,linkstate,ratecontrol,coding,wire,mesh}/**"
          deny:
            - pkg: github.com/soarmesh/soarmesh/internal/node
              desc: imports point from the node to the protocols
        below-the-protocols:
          files:
            - "!$test"
            - "**/internal/{session,pacing,geometry,ip}/**"
            - "**/{linkstate,ratecontrol,coding,wire,mesh}/**"
          deny:
            - pkg: github.com/soarmesh/soarmesh/forwarder
              desc: imports point from the protocols to link state and the wire
            - pkg: github.com/soarmesh/soarmesh/internal/flow
              desc: imports point from the protocols to link state and the wire
            - pkg: github.com/soarmesh/soarmesh/internal/liveness
              desc: imports point from the protocols to link state and the wire
        below-link-state:
          files: ["!$test", "**/internal/{session,pacing}/**", "**/{wire,mesh}/**"]
          deny:
            - pkg: github.com/soarmesh/soarmesh/linkstate
              desc: imports point from link state to the session and the wire
        apart-from-each-protocol:
          files:
            - "!$test"
            - "**/internal/{survey,flow,liveness,receipt,fading}/**"
            - "**/forwarder/**"
          deny:
            - pkg: github.com/soarmesh/soarmesh/forwarder/soar
              desc: only the node and the lab import a protocol
            - pkg: github.com/soarmesh/soarmesh/forwarder/exor
              desc: only the node and the lab import a protocol
            - pkg: github.com/soarmesh/soarmesh/forwarder/more
              desc: only the node and the lab import a protocol
            - pkg: github.com/soarmesh/soarmesh/forwarder/slotted
              desc: only the node and the lab import a protocol
            - pkg: github.com/soarmesh/soarmesh/forwarder/prior
              desc: only the node and the lab import a protocol
            - pkg: github.com/soarmesh/soarmesh/forwarder/morp
              desc: only the node and the lab import a protocol
            - pkg: github.com/soarmesh/soarmesh/forwarder/groupmore
              desc: only the node and the lab import a protocol
            - pkg: github.com/soarmesh/soarmesh/forwarder/flood
              desc: only the node and the lab import a protocol
  exclusions:
    presets:
      - std-error-handling

formatters:
  enable:
    - gofmt
