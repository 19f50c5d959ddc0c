import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.spatial.transform import Rotation

from nodes.core.errors import InputError
from radar.labels import Entry, read_entries
from radar.motion.acts import ACTIVITIES, FALLS, act
from radar.motion.body import JOINTS
from radar.motion.bvh import read_bvh
from radar.motion.clip import body_part
from radar.motion.files import read_clips

HEADER = "time_s," + ",".join(
    f"{joint}_{axis}" for joint in ("chest", "left_wrist", "ankle") for axis in "xyz"
)
ROWS = [f"{n / 30:.3f},{n / 30:.3f},1.3,0.1,0.2,1.0,0.1,{n / 30:.3f},0.08,0.1" for n in range(60)]
TABLE = "\n".join([HEADER, *ROWS])
BVH = """HIERARCHY
ROOT Hips { OFFSET 0 0 0 CHANNELS 6 Xposition Yposition Zposition Zrotation Yrotation Xrotation
 JOINT LeftLeg { OFFSET 0 -43 0 CHANNELS 3 Yrotation Xrotation Zrotation
  JOINT LeftFoot { OFFSET 0 -40 0 CHANNELS 0
   End Site { OFFSET 0 0 10 } } } }
MOTION
Frames: 2
Frame Time: 0.04
0 90 0 0 0 0 0 0 0
10 90 20 15 25 35 40 -30 20
"""


@pytest.fixture
def clip_of(tmp_path):
    def read(text, name="clip.csv", encoding="utf-8"):
        (tmp_path / name).write_text(text, encoding=encoding)
        return read_clips([tmp_path / name])[0]

    return read


def test_a_clip_is_held_still_for_four_seconds_at_each_end(clip_of):
    x = clip_of(TABLE).motion.position_m[:, 0, 0]
    assert len(x) == 60 + 2 * 120
    assert np.ptp(x[:110]) == np.ptp(x[-110:]) == 0
    assert x[135:165] == approx(np.arange(15, 45) / 30, abs=0.002)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Trial 1\n\n" + TABLE.replace(",", ";").replace(".", ",") + "\n;;;\n", "cp1252"),
        (TABLE.replace(",", "\t").upper().replace("TIME_S", "Time (s)"), "utf-16"),
        (TABLE.replace(ROWS[30], ROWS[30].replace("1.3", "")), "utf-8-sig"),
        (TABLE.replace(ROWS[30], ROWS[30].replace("1.3", "9.9")), "utf-8"),
        (TABLE.replace(ROWS[30], ROWS[30].replace("0.2,1.0,0.1", "0,0,0")), "utf-8"),
        (
            "\n".join(
                [HEADER, *(f"{n / 30},{n / 0.03},1300,100,200,1000,100,{n / 0.03},80,100" for n in range(60))]
            ),
            "utf-8",
        ),
    ],
    ids=["spreadsheet", "tabs", "empty cell", "glitch", "lost joint", "millimetres"],
)
def test_the_same_movement_is_read_from_other_spellings(clip_of, text, encoding):
    assert clip_of(text, encoding=encoding).motion.position_m == approx(
        clip_of(TABLE).motion.position_m, abs=0.01
    )


def test_a_joint_that_is_never_seen_leaves_its_share_to_the_others(clip_of):
    motion = clip_of(TABLE.replace("0.2,1.0,0.1", ",,")).motion
    assert motion.share == approx([37 / 73, 36 / 73])
    assert np.isfinite(motion.position_m).all()


def test_a_clip_of_one_frame_is_a_body_standing_still(clip_of):
    assert np.ptp(clip_of(f"{HEADER}\n{ROWS[0]}").motion.position_m, axis=0).max() == 0


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no header with time_s"),
        (HEADER, "no rows"),
        (TABLE.replace("chest_z", "note"), "no column chest_z"),
        (TABLE.replace("chest", "tail"), "a joint of the trunk"),
        (TABLE.replace(ROWS[3], ROWS[3].replace("1.3", "high")), "line 5: chest_y = 'high'"),
        (TABLE.replace(ROWS[3], ROWS[1]), "line 5: time_s"),
        (TABLE.replace(ROWS[3], "#REF!" + ROWS[3][5:]), "line 5: time_s = '#REF!'"),
        (TABLE.replace("time_s", "time_ms"), "frames a second"),
        (TABLE.replace("_y", "_w").replace("_z", "_y").replace("_w", "_z"), "y must point up"),
        (TABLE + ",7", "line 61 has 11 cells"),
    ],
)
def test_a_bad_table_says_what_is_wrong(clip_of, text, message):
    with pytest.raises(InputError, match=message):
        clip_of(text)


def test_bvh_rotations_apply_in_each_joints_own_order(tmp_path):
    (tmp_path / "a.bvh").write_text(BVH)
    hips, knee = (
        Rotation.from_euler("ZYX", [15, 25, 35], degrees=True),
        Rotation.from_euler("YXZ", [40, -30, 20], degrees=True),
    )
    foot_cm = np.array([10, 90, 20]) + hips.apply([0, -43, 0]) + (hips * knee).apply([0, -40, 0])
    assert read_bvh(tmp_path / "a.bvh").position[1, 2] == approx(foot_cm / 100)


@given(
    bvh=st.booleans(),
    at=st.floats(0, 1),
    cut=st.integers(0, 30),
    put=st.sampled_from(["", "}", "{", '"', "nan", "1e999", "-", ",", "\n", "9" * 12]),
)
def test_a_damaged_file_gives_finite_positions_or_a_message(tmp_path_factory, bvh, at, cut, put):
    text = BVH if bvh else TABLE[:500].rpartition("\n")[0]
    path = tmp_path_factory.getbasetemp() / ("damaged.bvh" if bvh else "damaged.csv")
    path.write_text(text[: int(at * len(text))] + put + text[int(at * len(text)) + cut :])
    try:
        assert np.isfinite(read_clips([path])[0].motion.position_m).all()
    except InputError as error:
        assert path.name in str(error)


def test_the_t_pose_that_opens_a_cmu_clip_is_dropped(data):
    (clip,) = read_clips([data / "motion-bvh" / "02_01.bvh"])
    assert np.linalg.norm(np.diff(clip.motion.position_m, axis=0), axis=2).max() * 30 < 5
    assert 1.4 < clip.motion.position_m[:, :, 1].max() < 1.8


@pytest.mark.parametrize(
    ("name", "part"),
    [
        ("rForeArm", "arms"),
        ("LeftForearm", "arms"),
        ("mixamorig:LeftUpLeg", "legs"),
        ("lShldr", "trunk"),
        ("left_ear", None),
        ("LeftHandIndex1", None),
        ("SpineMid", "trunk"),
    ],
)
def test_joints_are_known_by_their_usual_names(name, part):
    assert body_part(name) == part


def test_labels_are_read_as_a_spreadsheet_saves_them(tmp_path):
    (tmp_path / "labels.csv").write_text(
        "File;Label;Subject;Event (s)\nA.csv; Fall ;S1;1,5\nb;no fall;;\nc.csv;;;\n"
    )
    entries = read_entries([tmp_path / name for name in ("a.csv", "b.bvh", "c.csv")])
    assert entries == [Entry("fall", "s1", 1.5), Entry("no_fall"), Entry()]


def test_labels_match_however_an_accent_is_written_and_past_remarks(tmp_path):
    (tmp_path / "labels.csv").write_text(
        "file,label,subject\n# one, two, three, four\nzo\u00eb.csv,fall,Zoe\u0308\n#2.csv,fall,Zo\u00eb\n",
        encoding="utf-8",
    )
    entries = read_entries([tmp_path / "zoe\u0308.csv", tmp_path / "#2.csv"])
    assert entries == [Entry("fall", "zo\u00eb")] * 2


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("clip.csv,fell,", "should be fall or no_fall"),
        ("other.csv,fall,", "no row for clip.csv"),
        ("clip.csv,fall,\nclip.csv,no_fall,", "listed twice"),
        ("clip.csv,fall,1500", "event_s = 1500"),
    ],
)
def test_bad_labels_say_what_is_wrong(tmp_path, clip_of, rows, message):
    (tmp_path / "labels.csv").write_text(f"file,label,event_s\n{rows}")
    with pytest.raises(InputError, match=message):
        clip_of(TABLE)


@pytest.mark.parametrize("name", [*ACTIVITIES, *FALLS])
def test_the_body_keeps_its_bones_and_only_falls_reach_the_floor_quickly(name):
    clip = act(name, np.random.default_rng(0), 1.0)
    joint = dict(zip(JOINTS, clip.motion.position_m.transpose(1, 0, 2), strict=True))
    thigh_m = np.linalg.norm(joint["left_hip"] - joint["left_knee"], axis=1)
    assert thigh_m == approx(thigh_m[0], rel=0.1)
    assert clip.motion.position_m[:, :, 1].min() > 0
    chest_m = joint["chest"][:, 1]
    assert (chest_m.min() < 0.4) == (name in FALLS or name == "lie_down")
    assert (chest_m.min() < 0.4 and np.diff(chest_m).min() * 30 < -1.2) == (clip.label == "fall")
