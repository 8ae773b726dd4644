import numpy as np
import openturns as ot
import pytest
from helpers import REFERENCE, misses, reference

import relsens_lib as rs
from relsens_lib.compendium import peer


def test_transforms_agree(column):
    ot.RandomGenerator.SetSeed(0)
    for order in ([0, 1, 2, 3], [2, 3, 0, 1]):
        theirs = peer.column_distribution().getMarginal(order)
        x = theirs.getSample(2000)
        ours = column.inputs.to_standard(np.array(x)[:, np.argsort(order)], [column.inputs.names[j] for j in order])
        np.testing.assert_allclose(ours[:, order], theirs.getIsoProbabilisticTransformation()(x), atol=1e-6)


@pytest.mark.slow
def test_their_failure_samples_give_the_reference_indices(column, tmp_path):
    ot.RandomGenerator.SetSeed(0)
    x = np.array(peer.column_distribution().getSample(10**6))
    failed = ot.Sample(x[column.limit_state(x) <= 0])
    pf, pf_cov = len(failed) / len(x), len(failed) ** -0.5
    assert abs(pf / REFERENCE["short_column"]["pf"] - 1) < 4 * pf_cov
    run = rs.Run.from_samples(column.inputs, failed, pf=pf, pf_cov=pf_cov)
    assert not misses(rs.sobol_indices(run), reference("short_column"))

    failed.setDescription(column.inputs.names)
    failed.exportToCSVFile(str(tmp_path / "theirs.csv"))
    np.testing.assert_allclose(rs.read_samples(tmp_path / "theirs.csv", column.inputs, pf=pf).samples, run.samples)
