"""Colours as red, green and blue from 0 to 255.

The scales are even samples of those that matplotlib has under these names: viridis, magma, inferno and
plasma by van der Walt, Smith and Firing; cividis by Nuñez, Anderton and Renslow; turbo by Mikhailov; Spectral
and RdBu from Brewer's ColorBrewer. The curves have Tableau's colours.
"""

import numpy as np

Colour = tuple[int, ...]

BLACK, FAINT_INK, WHITE = (0, 0, 0), (89, 89, 89), (255, 255, 255)
_CURVES = "1f77b4 ff7f0e 2ca02c d62728 9467bd 8c564b e377c2 7f7f7f"
CURVES = [tuple(bytes.fromhex(colour)) for colour in _CURVES.split()]
SCALES = {
    "viridis": (
        "440154 48186a 472d7b 424086 3b528b 33638d 2c728e 26818e 21908c 1f9f88 28ae80 3ebc74 5dc963 "
        "82d34c abdc32 d5e21a fde725"
    ),
    "magma": (
        "000004 0a0822 1d1146 36106a 50127c 691c81 822681 9c2e7f b63779 cf4170 e65163 f5695c fb8761 "
        "fea571 fec387 fde0a2 fcfdbf"
    ),
    "inferno": (
        "000004 0b0724 210c4a 3c0965 57106d 70196e 89226a a32b61 bb3755 d14644 e35932 f1711e f98d0a "
        "fcab0f f9ca32 f2e865 fcffa4"
    ),
    "plasma": (
        "0d0887 310596 4c02a1 6600a7 7e03a8 9511a2 a92396 bb3587 cb4778 d9596a e66c5c f07f4f f89441 "
        "fdab33 fdc328 f9dd25 f0f921"
    ),
    "cividis": (
        "00224e 002e6a 1a386f 32436d 434e6c 52596d 61656f 6f7073 7c7b78 8b8778 9b9376 aba072 bbad6c "
        "ccba64 ddc958 efd748 fee838"
    ),
    "turbo": (
        "30123b 3c3183 434fbb 466be3 4686fa 3ba1fd 29bbec 1ad2d1 1ae4b6 31f299 56fb75 80ff54 a3fd3c "
        "bff434 d8e436 edd03a faba39 fe9f2f fb8022 f26114 e4460b d23105 ba1f02 9d1001 7a0403"
    ),
    "Spectral_r": "5e4fa2 3288bd 66c2a5 abdda4 e6f598 ffffbf fee08b fdae61 f46d43 d53e4f 9e0142",
    "RdBu_r": "053061 2166ac 4393c3 92c5de d1e5f0 f7f7f7 fddbc7 f4a582 d6604d b2182b 67001f",
}


def grey(brightness: float) -> Colour:
    return (round(255 * brightness),) * 3


def palette(name: str) -> np.ndarray:
    """256 colours of a scale, from its low end."""
    stops = np.frombuffer(bytes.fromhex(SCALES[name]), np.uint8).reshape(-1, 3)
    places = np.linspace(0, len(stops) - 1, 256)
    return np.rint([np.interp(places, np.arange(len(stops)), part) for part in stops.T]).T
