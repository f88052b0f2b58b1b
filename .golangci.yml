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
          files: ["!$test", "**/internal/node/**", "**/forwarder/**", "**/linkstate/**", "**/ratecontrol/**", "**/coding/**"]
          deny:
            - pkg: os
              desc: the node does no I/O
            - pkg: sync
              desc: the node has no goroutines
            - pkg: crypto/rand
              desc: the node is given its random source
            - pkg: github.com/soarmesh/soarmesh/daemon
              desc: imports point from the shells to the node
        below-the-node:
          files: ["!$test", "**/forwarder/**", "**/linkstate/**", "**/ratecontrol/**", "**/coding/**", "**/wire/**"]
          deny:
            - pkg: github.com/soarmesh/soarmesh/internal/node
              desc: imports point from the node to the protocols
  exclusions:
    presets:
      - std-error-handling

formatters:
  enable:
    - gofmt
