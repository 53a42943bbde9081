"""Several dipoles that stay in place while their strengths vary."""

from workbench.core.data.dipoles import Dipoles
from workbench.core.data.shapes import check_shapes
from workbench.core.record import Array, record


@record("dipole-model")
class DipoleModel:
    """A model of k `dipoles`, each at the time of its greatest strength, with their `patterns`.

    `waveforms` (k, samples) are the moments in A·m at `times`, along each dipole's direction; zero
    for one that is not `enabled` (k,). `noise` (k,) is their standard deviation from the sensors'
    noise, and `goodness` (samples,) the share of the whitened field that they explain together.

    `span` (s) is what was fitted. `singular_values` are those of the whitened data there, falling,
    of which the first `subspace` count as signal. `correlations` (k,) are MUSIC's, where it placed
    the dipoles.
    """

    dipoles: Dipoles
    enabled: Array
    times: Array
    waveforms: Array
    noise: Array
    goodness: Array
    span: tuple[float, float] | None = None
    singular_values: Array | None = None
    subspace: int = 0
    correlations: Array | None = None

    def __post_init__(self) -> None:
        sizes, each = {"dipoles": len(self.dipoles)}, "dipoles"
        check_shapes(self, sizes, enabled=each, times="samples", waveforms="dipoles, samples")

    def modelled(self, samples: int | slice = slice(None)) -> Array:
        """Return the model's field on all channels, (channels,) or (channels, samples)."""
        assert self.dipoles.patterns is not None
        return self.dipoles.patterns.T @ self.waveforms[:, samples]
