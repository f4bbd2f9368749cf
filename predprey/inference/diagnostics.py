"""Whether a fit can be trusted, in numbers and in words."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from predprey.inference.convergence import mixing
from predprey.inference.sampling.sample import Sample

_WORTH_A_WORD = 0.002  # a distant mode of this weight can still widen an SD


@dataclass(frozen=True)
class Diagnostics:
    """A fit's health. Fields can also be read by name, as in `diagnostics["converged"]`.

    `converged` means R-hat ≤ 1.01, bulk and tail ESS ≥ 400, at most 0.5% divergent transitions,
    and no mode with real weight left out. `warnings` need action or care; `notes` are findings.
    `modes` holds each mode's `weight`, its Monte Carlo error `se`, and the median there of the
    quantity that best tells the modes apart.
    """

    converged: bool
    max_rhat: float
    min_ess_bulk: float
    min_ess_tail: float
    divergences: int
    search_seconds: float
    sampling_seconds: float
    warnings: list[str]
    notes: list[str]
    modes: list[dict[str, float]]

    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]

    def __str__(self) -> str:
        lines = [self.headline, *(f"Warning: {text}" for text in self.warnings), *self.notes]
        return "\n".join(lines)

    @property
    def headline(self) -> str:
        return (
            f"{'Converged' if self.converged else 'Not converged'}: R-hat at most "
            f"{self.max_rhat:.3f}, bulk ESS at least {self.min_ess_bulk:.0f}, tail ESS at least "
            f"{self.min_ess_tail:.0f}, {self.divergences} divergent transitions."
        )

    def to_dict(self) -> dict[str, Any]:
        """As JSON data."""
        return asdict(self)


def diagnose(sample: Sample, notes: list[str]) -> Diagnostics:
    """The sampler's checks, its modes and the model's own findings, then further `notes`."""
    posterior, convergence, modes = sample.posterior, sample.convergence, _modes(sample)
    findings = posterior.model.findings(posterior.draws)
    warnings = convergence.problems + [finding.text for finding in findings if finding.warning]
    if len(real := [mode for mode in modes if mode["weight"] >= _WORTH_A_WORD]) > 1:
        label = list(real[0])[-1]
        listed = ", ".join(f"{mode[label]:.4g} ({mode['weight']:.1%})" for mode in real)
        warnings.append(
            f"The posterior has {len(real)} modes, with {label} near {listed}. "
            "The draws hold them in those proportions, so a mean may lie between modes and "
            "describe none."
        )
    return Diagnostics(
        converged=not convergence.problems,
        max_rhat=convergence.max_rhat,
        min_ess_bulk=convergence.min_ess_bulk,
        min_ess_tail=convergence.min_ess_tail,
        divergences=convergence.divergences,
        search_seconds=sample.search_seconds,
        sampling_seconds=sample.sampling_seconds,
        warnings=warnings,
        notes=[finding.text for finding in findings if not finding.warning] + notes,
        modes=modes,
    )


def _modes(sample: Sample) -> list[dict[str, float]]:
    chosen = sample.posterior.statistics["mode"]
    members = {int(mode): chosen == mode for mode in np.unique(chosen)}
    if len(members) == 1:
        return [{"weight": 1.0, "se": 0.0}]

    def separation(item: tuple[str, Any]) -> float:
        """The share of the variance in rank that lies between modes."""
        ranks = np.searchsorted(np.sort(item[1], axis=None), item[1])
        between = sum(m.mean() * (ranks[m].mean() - ranks.mean()) ** 2 for m in members.values())
        return between / max(ranks.var(), 1e-9)

    finite = (item for item in sample.posterior.scalars() if np.isfinite(item[1]).all())
    label, values = max(finite, key=separation)
    modes = []
    for mode, member in members.items():
        share = sample.shares[..., mode]
        error = np.nan_to_num(share.std() / np.sqrt(mixing(share)[1]))
        row = {"weight": share.mean(), "se": error, label: np.median(values[member])}
        modes.append({name: float(value) for name, value in row.items()})
    return sorted(modes, key=lambda mode: -mode["weight"])
