"""What a decoding found: tables, intervals and a plot."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import rankdata
from sklearn.metrics import confusion_matrix, precision_recall_fscore_support

from .._utils import tables
from .._utils.types import Array
from ..metrics._measure import columns
from ..metrics._statistics import Estimate, mean_interval
from ..viz._comparison import plot_decoding
from ._dataset import Dataset

MEASURES = {
    "accuracy": "accuracy",
    "balanced_accuracy": "balanced accuracy",
    "auc": "AUC",
    "tpr": "TPR at 5% FPR",
}
NONE = "none"
_N_BOOT = 1000
_ENOUGH_SUBJECTS = 5  # for an interval across them

Key = tuple[str, str, float]  # denoiser, decoder, length


class Prediction(NamedTuple):
    labels: Array
    scores: Array  # by trial and class


class DecodingResult:
    """The result of :func:`evaluate_decoding`.

    Each measure is computed by subject, and then averaged. Its change from no cleaning
    has a paired 95% interval, across subjects if there are five or more. With fewer, it
    comes from resampled trials, and holds only for these subjects and fitted models.

    Attributes
    ----------
    classes : list of str
        The names of the events.
    """

    def __init__(self, data: Dataset, positive: str | None, seed: int) -> None:
        self.classes = data.classes
        if positive is not None and positive not in self.classes:
            raise ValueError(f"positive must be in {self.classes}, got {positive!r}.")
        self._positive = None if positive is None else self.classes.index(positive)
        if positive is None and len(self.classes) == 2:
            self._positive = int(data.labels.mean() <= 0.5)
        self._labels, self._subjects = data.labels, data.subjects
        self._names, self._seed = data.names, seed
        self._predictions: dict[Key, Prediction] = {}
        self._resampled: dict[tuple[Key, int], dict[str, Array]] = {}

    def __repr__(self) -> str:
        cells = [["", "denoiser", "decoder", "length, s", "value", "change"]]
        rows = self._rows()
        for name, heading in MEASURES.items():
            for row in rows:
                route = [row["denoiser"], row["decoder"], f"{row['length']:.3g}"]
                change = tables.cell(row, f"{name}_change", "{:+.3f}")
                figures = [f"{row[name]:.3f}", "" if route[0] == NONE else change]
                cells.append([heading if row is rows[0] else "", *route, *figures])
        across = "subjects" if len(self._names) >= _ENOUGH_SUBJECTS else "trials"
        return (
            f"{len(self._names)} subject(s), {len(self._labels)} trials of "
            f"{', '.join(self.classes)}; 95% intervals across {across}\n"
        ) + tables.to_text(cells)

    def to_data_frame(self, *, by: str | None = None) -> Any:
        """Return the measures, in one row for each denoiser, decoder and length.

        Parameters
        ----------
        by : "subject" | None
            Whether to give each subject rows of their own.

        Returns
        -------
        table : pandas.DataFrame
            ``accuracy``, ``balanced_accuracy``, ``auc`` (area under the ROC curve) and
            ``tpr`` (true positive rate at 5% false positives). Each also has its change
            and interval, as in ``auc_change``, ``auc_change_low``, ``auc_change_high``.
        """
        if by not in (None, "subject"):
            raise ValueError(f"by must be 'subject' or None, got {by!r}.")
        return tables.to_data_frame(self._subject_rows() if by else self._rows())

    def confusion(
        self,
        denoiser: str = NONE,
        *,
        decoder: str | None = None,
        length: float | None = None,
    ) -> dict[str, Array]:
        """Return the confusion matrix of all trials, with precision, recall and F1.

        Parameters
        ----------
        denoiser, decoder : str
            Their names; by default no cleaning, and the first decoder.
        length : float | None
            One of the lengths; by default the longest.

        Returns
        -------
        confusion : dict
            ``"matrix"``, true classes by predicted ones, and ``"precision"``,
            ``"recall"`` and ``"f1"``; all in the order of ``classes``.
        """
        keys = list(self._predictions)
        decoder = keys[0][1] if decoder is None else decoder
        key = denoiser, decoder, keys[-1][2] if length is None else length
        if key not in keys:
            raise ValueError(f"There is no result for {key}; there are {keys}.")
        pair = self._labels, self._predictions[key].labels
        *figures, _ = precision_recall_fscore_support(*pair, zero_division=np.nan)
        named = dict(zip(("precision", "recall", "f1"), figures, strict=True))
        return {"matrix": confusion_matrix(*pair)} | named

    def plot(self, measure: str = "auc", *, show: bool = True) -> Figure:
        """Plot a measure by subject, its change, and how it depends on trial length.

        Parameters
        ----------
        measure : "accuracy" | "balanced_accuracy" | "auc" | "tpr"
            What to draw.
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        if measure not in MEASURES:
            raise ValueError(f"measure must be in {list(MEASURES)}, got {measure!r}.")
        chance = {
            "accuracy": np.bincount(self._labels).max() / len(self._labels),
            "balanced_accuracy": 1 / len(self.classes),
            "auc": 0.5,
            "tpr": 0.05,
        }[measure]
        rows, subjects = self._rows(), self._subject_rows()
        return plot_decoding(rows, subjects, measure, MEASURES[measure], chance, show)

    def _subject_rows(self) -> list[dict[str, Any]]:
        return [
            {"subject": name} | row
            for subject, name in enumerate(self._names)
            for row in self._rows([subject])
        ]

    def _rows(self, subjects: list[int] | None = None) -> list[dict[str, Any]]:
        subjects = subjects or list(range(len(self._names)))
        rows = []
        for key in self._predictions:
            row: dict[str, Any] = dict(denoiser=key[0], decoder=key[1], length=key[2])
            for name in MEASURES:
                own, base = (
                    np.array([self._resample(k, subject)[name] for subject in subjects])
                    for k in (key, (NONE, key[1], key[2]))
                )
                row[name] = own[:, 0].mean()
                if len(subjects) >= _ENOUGH_SUBJECTS:
                    change = mean_interval((own - base)[:, 0])
                else:
                    value, *others = (own - base).mean(axis=0)
                    change = Estimate(value, *np.percentile(others, [2.5, 97.5]))
                row |= columns(f"{name}_change", change)
            rows.append(row)
        return rows

    def _resample(self, key: Key, subject: int) -> dict[str, Array]:
        """Measure a subject's trials as they are, and then each resample of them."""
        if (key, subject) not in self._resampled:
            rng = np.random.default_rng([self._seed, subject])  # alike for every key
            own, by_class = self._subjects == subject, []
            for label in range(len(self.classes)):
                rows = np.flatnonzero(own & (self._labels == label))
                resamples = rng.choice(rows, (_N_BOOT, len(rows)))
                by_class.append(np.vstack([rows, resamples]))
            found = score(*self._predictions[key], by_class, self._positive)
            self._resampled[key, subject] = found
        return self._resampled[key, subject]


def score(
    predicted: Array, scores: Array, by_class: list[Array], positive: int | None
) -> dict[str, Array]:
    """Measure each resample; ``by_class`` holds its rows, ``(n_resamples, n)`` a class.

    AUC and the true positive rate set each class against the rest.
    """
    hits = [predicted[rows] == label for label, rows in enumerate(by_class)]
    auc, tpr = [], []
    for label, rows in enumerate(by_class):
        rest = np.hstack([*by_class[:label], *by_class[label + 1 :]])
        own, others = scores[rows, label], scores[rest, label]
        n_own, n_others = own.shape[1], others.shape[1]
        ranks = rankdata(np.hstack([own, others]), axis=1)[:, :n_own]
        auc.append((ranks.mean(axis=1) - (n_own + 1) / 2) / n_others)
        threshold = np.sort(others, axis=1)[:, [-1 - n_others // 20]]
        tpr.append(np.mean(own > threshold, axis=1))
    return {
        "accuracy": np.hstack(hits).mean(axis=1),
        "balanced_accuracy": np.mean([own.mean(axis=1) for own in hits], axis=0),
        "auc": np.mean(auc, axis=0),
        "tpr": np.mean(tpr, axis=0) if positive is None else tpr[positive],
    }
