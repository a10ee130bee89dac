import dataclasses

import pytest

from lrao_pl.cli.study import _STUDIES, _load, _parser


@pytest.mark.parametrize("name", _STUDIES)
def test_the_flags_of_a_study_are_its_fields(name):
    flags = {option for option, studies in _parser()[1].items() if name in studies}
    assert flags == {field.name for field in dataclasses.fields(_load("studies", _STUDIES[name][0]))}
