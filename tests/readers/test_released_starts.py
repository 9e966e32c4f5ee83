"""Tables that version 0.1 read rightly keep their identity, whatever more is understood in them now."""

import pytest

from tests.readers.flock import job_from

ROWS = ["1.5 2.25 0.6 -0.8", "12.5 7 -1 0", "3 0.001 0 2", "9 11 0.3 0.1", "17.5 4 -0.2 -0.9"]


def table(head, form="{row}"):
    return head + "".join(form.format(row=row, down=9 - n, kind=n % 2) + "\n" for n, row in enumerate(ROWS))


# Each with the start of the key of its random numbers, as that version printed it.
RELEASED = {
    "bare": (table(""), "52bc24df72a3"),
    "ids that fall": (table("id x y vx vy\n", "{down} {row}"), "c32ba8e59cb5"),
    "a dipole and an angle too": (table("x y vx vy mux muy phi\n", "{row} 1 0 {down}"), "c32ba8e59cb5"),
    "a speed": (table("x y hx hy speed\n", "{row} {down}"), "52bc24df72a3"),
    "kinds": (table("name tag x y vx vy\n", "k{kind} {kind} {row}"), "c32ba8e59cb5"),
    "a time of day": (table("time x y vx vy\n", "12:0{kind} {row}"), "c32ba8e59cb5"),
    "a header that was passed over": (table("# xpos,ypos,xvel,yvel\n"), "52bc24df72a3"),
    "a count and names, as in XYZ": (table("5\nname x y vx vy\n", "A {row}"), "c32ba8e59cb5"),
}


@pytest.mark.parametrize("name", RELEASED)
@pytest.mark.filterwarnings("ignore:.*(have no names|its time)")
def test_the_identity_is_the_released_one(saved, name):
    text, stream = RELEASED[name]
    assert job_from(saved(text)).stream.hex()[:12] == stream
