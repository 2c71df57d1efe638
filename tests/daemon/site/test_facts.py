"""Volumes worked by hand for `lettosuo`: 324.9 L for each metre of height, and 0.41 L of tubes."""

import pytest

from daemon.model.facts import Fact, FactBook
from daemon.model.flags import Flag
from daemon.site.facts import doubts_at, facts_at
from daemon.site.load import load_site
from tests.support.sites import write_site

DAY = 86400.0


def book(*rows):
    return FactBook(
        Fact(subject="1", name=name, value=value, applies=day * DAY, entered=0, user="", interpolated=gradual)
        for day, name, value, gradual in rows
    )


def heights(folder, facts, days, changes=None):
    site = load_site(write_site(folder, "lettosuo", changes))
    return [(facts_at(site, "main", "1", facts, day * DAY).volume_l - 0.41) / 324.9 for day in days]


def test_height_is_the_site_files_then_interpolated_then_held(tmp_path):
    facts = book((110, "height_m", 0.24, True), (10, "height_m", 0.28, True))
    assert heights(tmp_path, facts, [5, 10, 35, 110, 500]) == pytest.approx([0.30, 0.28, 0.27, 0.24, 0.24])


def test_extensions_add_in_steps_and_snow_takes_away(tmp_path):
    facts = book(
        (10, "extensions", 2, False), (10, "snow_depth_m", 0.1, True), (20, "snow_depth_m", 0.4, True)
    )
    assert heights(tmp_path, facts, [9.9, 10, 15, 20]) == pytest.approx([0.30, 0.52, 0.37, 0.22])


def test_the_snows_pores_count_only_when_asked(tmp_path):
    facts = book((1, "snow_depth_m", 0.2, True), (1, "snow_density_kg_m3", 917 / 4, True))
    assert heights(tmp_path, facts, [2]) == pytest.approx([0.10])
    assert heights(tmp_path, facts, [2], {"lines.main.each_chamber.count_snow_pores": True}) == pytest.approx(
        [0.25]
    )


def test_snow_is_not_interpolated_over_more_than_30_days_and_an_old_depth_is_doubted(tmp_path):
    facts = book(
        (0, "snow_depth_m", 0.1, True), (30, "snow_depth_m", 0.2, True), (70, "snow_depth_m", 0, True)
    )
    assert heights(tmp_path, facts, [15, 50, 70]) == pytest.approx([0.15, 0.10, 0.30])
    assert [doubts_at(facts, "1", day * DAY) for day in (50, 65, 200)] == [
        set(),
        {Flag.SNOW_DEPTH_OLD},
        set(),
    ]


def test_of_two_values_for_one_moment_the_later_entry_counts(tmp_path):
    facts = book((0, "height_m", 0.2, True), (10, "height_m", 0.9, True), (10, "height_m", 0.3, True))
    assert heights(tmp_path, facts, [5, 10]) == pytest.approx([0.25, 0.3])
