"""The seeds are quick ones that between them have most parts of the random models."""

import pytest

from tests.groups.properties import (
    SUBJECTS,
    equals_scalar_form,
    identical_groups_equal_one,
    order_of_labels_changes_nothing,
)


def trials(**seeds):
    return pytest.mark.parametrize(("subject", "seed"), [(name, x) for name in seeds for x in seeds[name]])


@trials(run=[260, 304, 305, 308, 320, 336, 337], r0=[73, 97, 121, 1])
def test_a_model_equals_its_scalar_form(subject, seed):
    equals_scalar_form(seed, *SUBJECTS[subject])


@trials(run=[298, 310], r0=[70, 130])
def test_identical_groups_equal_one(subject, seed):
    identical_groups_equal_one(seed, *SUBJECTS[subject])


@trials(run=[279, 323], r0=[131, 139])
def test_the_order_of_labels_changes_nothing(subject, seed):
    order_of_labels_changes_nothing(seed, *SUBJECTS[subject])
