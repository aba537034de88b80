import pytest
from sklearn.base import clone
from sklearn.utils import estimator_checks

import sklearn_tensorsep as api

CONVERGED = {"max_iter": 800, "tol": 0}
MODELS = [
    api.NMF(2, **CONVERGED),
    api.NTF(2, **CONVERGED),
    api.NMF(2, solver="accelerated", **CONVERGED),
    api.ConvolutiveNMF(2, n_time_shifts=2, max_iter=20),
    api.ShiftedNMF(2, max_iter=20, tol=0),
    api.ShiftedNTF(2, max_iter=20),
    api.HarmonicNTF(2, max_iter=20, tol=0),
    api.SourceFilterNTF(2, max_iter=20, tol=0, n_smooth_iter=5),
    api.PitchedPercussiveNTF(2, max_iter=20, tol=0),
]
STEPS = [
    api.STFT(),
    api.MelSpectrogram(),
    api.ConstantQ(),
    api.MultichannelNMF(),
    api.NMFClustering(),
    api.KMeansClustering(),
    api.ShiftedNMFClustering(),
    api.Resynthesis(),
]


def coupled_frames(model):
    if getattr(model, "n_time_shifts", 1) == 1:
        return {}
    checks = "check_methods_sample_order_invariance", "check_methods_subset_invariance"
    return dict.fromkeys(checks, "time shifts couple the frames")


@estimator_checks.parametrize_with_checks(MODELS, expected_failed_checks=coupled_frames)
def test_models_are_scikit_learn_transformers(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    "check",
    [
        estimator_checks.check_transformer_get_feature_names_out,
        estimator_checks.check_transformer_get_feature_names_out_pandas,
        estimator_checks.check_set_output_transform_pandas,
        estimator_checks.check_global_output_transform_pandas,
    ],
)
def test_arrays_can_come_out_as_tables(check):
    check("NTF", api.NTF(2, max_iter=10))


@pytest.mark.parametrize("step", STEPS, ids=repr)
def test_the_other_steps_pass_the_checks_that_need_no_data(step):
    for check in (
        estimator_checks.check_no_attributes_set_in_init,
        estimator_checks.check_parameters_default_constructible,
        estimator_checks.check_get_params_invariance,
        estimator_checks.check_set_params,
        estimator_checks.check_estimator_repr,
        estimator_checks.check_mixin_order,
    ):
        check(type(step).__name__, clone(step))
