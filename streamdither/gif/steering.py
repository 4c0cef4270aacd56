"""Keeps a GIF within a size in one pass, for frames that cannot be asked for again."""

import math
from collections.abc import Iterator
from fractions import Fraction

from streamdither.gif.encoder import QUALITY_TO_DOUBLE_SIZE, Draft, GifEncoder
from streamdither.gif.scenes import Scene
from streamdither.io.size_limit import WORST_QUALITY, TooLargeError
from streamdither.io.write.gif_blocks import AROUND_IMAGES, GifImage

MEMORY = 0.7  # of the estimate, from each frame to the next
LARGEST_RISE = 4  # in quality, from one frame to the next, so that the grain does not pump
CREDIT = 0.15  # of the limit: how far it may run ahead of the clock before frames are left out
MOST_DRAFTS = 3  # of a frame, after which it is tried at the worst quality


class Steering:
    """Spreads what is left of the bytes over what is left of the time."""

    def __init__(self, limit: int, seconds: Fraction, first: float, best: float) -> None:
        self._limit, self._seconds, self._best = limit, seconds, best
        self._spent, self._quality = AROUND_IMAGES, min(first, best)
        self._demand = 0.0  # bytes a second at the best quality
        self._shown, self._quality_sum, self._wanted = 0, 0.0, 0.0
        self.left_out = 0

    @property
    def mean_quality(self) -> float:
        return self._quality_sum / self._shown

    @property
    def least_size(self) -> int:
        """About what all the frames would have taken at the worst quality."""
        return int(self._wanted * self._share_at(WORST_QUALITY))

    def images(
        self, encoder: GifEncoder, scenes: Iterator[Scene]
    ) -> Iterator[tuple[GifImage | None, Scene]]:
        for scene in scenes:
            ends = scene.time + scene.duration
            room = self._limit * min(CREDIT + float(ends / self._seconds), 1) - self._spent
            draft = self._draft(encoder, scene, room)
            size = draft.image.most_bytes
            demand = size / self._share_at(self._quality)
            self._wanted += demand
            memory = MEMORY if self._shown else 0
            self._demand = memory * self._demand + (1 - memory) * demand / scene.duration
            if size <= (room if self._shown else self._limit - self._spent):
                self._spent, self._shown = self._spent + size, self._shown + 1
                self._quality_sum += self._quality
                yield encoder.show(draft), scene
            elif self._shown:
                self.left_out += 1
                yield None, scene
            else:
                raise TooLargeError(self._spent + size, self._limit)

    def _draft(self, encoder: GifEncoder, scene: Scene, room: float) -> Draft:
        """At the quality that the rest can afford, or lower if there is no room for that."""
        if self._demand:
            time_left = max(self._seconds - scene.time, scene.duration)
            supply = max(self._limit - self._spent, 1) / time_left
            affordable = self._best + QUALITY_TO_DOUBLE_SIZE * math.log2(supply / self._demand)
            self._quality = min(affordable, self._quality + LARGEST_RISE, self._best)
        for _ in range(MOST_DRAFTS):
            if self._quality <= WORST_QUALITY:
                break
            draft = encoder.draft(scene, self._quality)
            if (size := draft.image.most_bytes) <= room:
                return draft
            self._quality += QUALITY_TO_DOUBLE_SIZE * math.log2(max(room, 1) / size) - LARGEST_RISE
        self._quality = WORST_QUALITY
        return encoder.draft(scene, WORST_QUALITY)

    def _share_at(self, quality: float) -> float:
        return float(2 ** ((quality - self._best) / QUALITY_TO_DOUBLE_SIZE))
