from benchmarks.erle_cap import without_capped_rows


def test_a_table_loses_only_the_cases_whose_erle_some_system_has_brought_to_the_cap():
    peer = {"erle_db hall": 12.0, "erle_db mute": 20.0, "erle_db": 16.0, "pesq mute": 1.1}
    ours = {"erle_db hall": 47.0, "erle_db mute": 50.0, "erle_db": 48.5, "pesq mute": 4.0}
    assert without_capped_rows({"peer": peer, "ours": ours}) == {
        "peer": {"erle_db hall": 12.0, "erle_db": 16.0, "pesq mute": 1.1},
        "ours": {"erle_db hall": 47.0, "erle_db": 48.5, "pesq mute": 4.0},
    }
