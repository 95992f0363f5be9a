# Options of the bundle's `nodecover train`, named as in docs/options.md.
label: [clicked, returned]
