import pytest

from lpvlift.errors import InputError
from lpvlift.sweeps.literals import parse_list, parse_value


@pytest.mark.parametrize("read", [parse_value, parse_list])
@pytest.mark.parametrize("text", ['{"a": 1, "a": 2}', "{'a': 1, \"a\": 2}", "[{'b': {'a': 1, 'a': 1}}]"])
def test_a_repeated_key_is_refused(read, text):
    with pytest.raises(InputError, match="has 'a' twice"):
        read(text)


def test_two_mappings_may_share_a_key():
    assert parse_list("[{'a': 1}, {'a': (2, 3)}]") == [{"a": 1}, {"a": (2, 3)}]
