from dataclasses import replace

import numpy as np
import pytest
from scipy import special

from atypica.nodes.spectra.regression import fit_regression, is_separated
from atypica.nodes.spectra.staging import UNLABELLED, Cohort, cross_fit, fit_stager


def make_cohort(effect, n_people=60, n_scans=1):
    """Three thetas. Women differ by class at the first and men at the last; a person's scans are alike."""
    rng = np.random.default_rng(0)
    labels, sexes = np.arange(n_people) % 3, np.where(np.arange(n_people) % 2, "M", "F")
    features = rng.normal(size=(n_people, 3, 3))
    features[np.arange(n_people), np.where(sexes == "F", 0, 2), 1] += effect * labels
    people = Cohort(features, rng.normal(size=(n_people, 1)), sexes, np.arange(n_people), labels)
    return people[np.repeat(np.arange(n_people), n_scans)]


def test_each_sex_gets_its_own_theta():
    stager = fit_stager(make_cohort(4), 0)
    assert {sex: model.theta_index for sex, model in stager.by_sex.items()} == {"F": 0, "M": 2}


def test_nothing_of_a_person_reaches_the_model_that_scores_them():
    cohort = make_cohort(1, n_scans=2)
    labels = cohort.labels.copy()
    labels[[1, 2, 3]] = UNLABELLED  # Person 0 keeps one labelled scan, person 1 none.
    cohort = replace(cohort, labels=labels)
    stagers, folds = cross_fit(cohort, 0)
    assert folds[0] == folds[1] >= 0
    assert folds[2] == folds[3] == -1
    features = cohort.features.copy()
    features[:4] += 50
    changed, _ = cross_fit(replace(cohort, features=features), 0)
    same = [
        np.array_equal(a.probabilities(cohort), b.probabilities(cohort)) for a, b in zip(stagers, changed, strict=True)
    ]
    assert list(np.flatnonzero(same)) == [folds[0]]


def test_the_baseline_keeps_what_sex_says_about_the_class():
    cohort = make_cohort(0, 40).without_images()
    labels = np.where(np.arange(40) < 8, cohort.sexes == "F", cohort.sexes == "M").astype(int)
    cohort = replace(cohort, covariates=cohort.covariates[:, :0], labels=labels)
    np.testing.assert_allclose(fit_stager(cohort, 0).probabilities(cohort)[:2], [[0.8, 0.2], [0.2, 0.8]])


@pytest.mark.parametrize("n_classes", [2, 3])
def test_maximum_likelihood_recovers_known_probabilities(n_classes):
    rng = np.random.default_rng(0)
    predictors = rng.normal(100, 10, size=(20_000, 2))
    truth = special.softmax((predictors - 100) @ rng.normal(0, 0.1, (2, n_classes)) + range(n_classes), axis=1)
    labels = rng.multinomial(1, truth).argmax(axis=1)
    fitted = fit_regression(predictors, labels, np.ones(len(labels)), ridge=False)
    assert np.abs(fitted.probabilities(predictors) - truth).mean() < 0.01


def test_separation_is_detected_and_the_ridge_stays_modest():
    predictors = np.arange(9.0)[:, None]
    assert is_separated(predictors, np.repeat([0, 1, 2], 3))
    assert is_separated(predictors, np.array([0, 0, 0, 1, 2, 1, 2, 1, 2]))
    assert not is_separated(predictors, np.tile([0, 1, 2], 3))
    fitted = fit_regression(predictors, np.repeat([0, 1, 2], 3), np.ones(9), ridge=True)
    assert fitted.probabilities(predictors).max() < 0.95


def test_three_people_a_class_are_enough():
    stagers, folds = cross_fit(make_cohort(1, 18), 0)
    assert len(stagers) == 5
    assert set(folds) == set(range(5))
