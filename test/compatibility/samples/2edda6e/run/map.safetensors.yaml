image: map.safetensors.pgm
mode: trinary
resolution: 0.25
origin: [-64.0, -64.0, 0.0]
negate: 0
occupied_thresh: 0.65
free_thresh: 0.15
