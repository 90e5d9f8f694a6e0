"""Can a video's background be recovered from a fifth of its pixels?

The light on a photograph changes while a disc moves across it. The lit scene spans a small
subspace, and Huber's loss treats the disc as outliers.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_sample_image

from sklearn_petrels import PETRELSTransformer

rng = np.random.default_rng(0)
scene = load_sample_image("china.jpg")[::6, ::6].mean(axis=2) / 255
y, x = np.indices(scene.shape)
time = np.arange(600)[:, None, None]
video = scene * (0.7 + 0.15 * np.sin(time / 7) + 0.3 * np.cos(time / 11) * (x / x.max() - 0.5))
disc = np.hypot(x - 53 - 40 * np.sin(time / 5), y - 35 - 25 * np.sin(time / 8.3)) < 8
video = np.where(disc, 1, video) + rng.normal(0, 0.005, video.shape)
seen = np.where(rng.random(video.shape) < 0.2, video, np.nan)

tracker = PETRELSTransformer(2, loss="huber", random_state=0)
background = tracker.track(seen.reshape(len(seen), -1)).reconstruction.reshape(seen.shape)

pictures = {
    "Last frame": video[-1],
    "Pixels seen": seen[-1],
    "Background": background[-1],
    "Foreground": np.nan_to_num(np.abs(seen[-1] - background[-1])),
}
figure, axes = plt.subplots(1, 4, figsize=(10, 2.05), layout="constrained")
for ax, (title, picture) in zip(axes, pictures.items(), strict=True):
    ax.imshow(picture, cmap="gray", vmin=0, vmax=1)
    ax.set(title=title, xticks=[], yticks=[], facecolor="lightsteelblue")
plt.show()
