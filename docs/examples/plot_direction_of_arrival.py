"""Where are the sources, if only 16 of an array's 64 sensors are read at a time?

One source stays fixed, a weak one jumps, and a third arrives late. The tracker is not told
how many there are: its rank is an upper bound, and a threshold removes the extra modes.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_petrels import PETRELSTransformer, doa
from sklearn_petrels.datasets import make_sensor_array

SPACING = 0.5  # between sensors, in wavelengths
SCENES = [
    {-30: 1.0, 10: 0.3},
    {-30: 1.0, 25: 0.3},
    {-30: 1.0, 25: 0.3, 50: 0.6},
]  # angle: amplitude

scenes = [
    {SPACING * np.sin(np.radians(angle)) % 1: amplitude for angle, amplitude in scene.items()}
    for scene in SCENES
]
data = make_sensor_array(600, 64, scenes=scenes, observed=16, random_state=0)

tracker = PETRELSTransformer(
    6, discount_factor=0.97, center=False, allow_complex=True, random_state=0
)
points = []
for block in np.split(data.X, 90):
    modes = doa.estimate_modes(tracker.partial_fit(block), threshold=0.1)
    angles = np.degrees(np.arcsin(((modes.frequencies + 0.5) % 1 - 0.5) / SPACING))
    points += [
        (tracker.n_samples_seen_, *mode) for mode in zip(angles, modes.amplitudes, strict=True)
    ]
rows, angles, amplitudes = np.transpose(points)

figure, ax = plt.subplots(figsize=(7, 3.8), layout="constrained")
for scene, truth in zip(SCENES, data.scenes, strict=True):
    lines = ax.hlines(list(scene), truth.rows.start, truth.rows.stop, "red", linewidth=0.7)
dots = ax.scatter(rows, angles, c=amplitudes, s=12, cmap="viridis_r", vmin=0)
ax.set(xlabel="Snapshots seen", ylabel="Angle from broadside (degrees)", ylim=(-90, 90))
ax.legend([lines, dots], ["True", "Estimated"], loc="lower right")
figure.colorbar(dots, label="Amplitude")
plt.show()
