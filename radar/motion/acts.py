"""What the built-in body does: daily activities and falls. Every angle and time is an assumption."""

from collections.abc import Callable

import numpy as np

from radar.echo import Motion
from radar.motion.body import JOINTS, Body, Pose
from radar.motion.clip import Clip, fastest_descent_s, shares, smoothed

Between = Callable[[float, float], float]
"""Draws a number between two."""

_STANDING = Pose()
_KNEELING = Pose(trunk=5, thigh=5, shank=-90)
_ON_ALL_FOURS = Pose(trunk=75, thigh=20, shank=-90, arm=10)
_GRAVITY_M_PER_S2 = 9.81


def _idle(body: Body, between: Between) -> None:
    for _ in range(4):
        gesture = Pose(trunk=between(-3, 8), arm=between(0, 100), forearm=between(10, 160))
        body.move(gesture, between(0.5, 1.5)).hold(between(0.1, 1))


def _travel(body: Body, between: Between, pace_m_per_s: float, forearm: float) -> None:
    going = Pose(trunk=3 * pace_m_per_s, forearm=forearm, pace_m_per_s=pace_m_per_s)
    body.move(going, between(0.2, 1)).hold(between(1, 6) / pace_m_per_s).move(_STANDING, between(0.2, 1))


def _walk(body: Body, between: Between) -> None:
    _travel(body, between, between(0.5, 1.7), 15)


def _run(body: Body, between: Between) -> None:
    _travel(body, between, between(2, 4), 85)


def _sit(body: Body, between: Between) -> None:
    thigh = between(75, 95)
    pace = between(0.7, 1.4)
    perched = Pose(trunk=between(20, 40), thigh=thigh, shank=-15, arm=25, forearm=60)
    body.move(perched, 1.5 * pace).move(perched._replace(trunk=between(-15, 5)), 0.8 * pace)
    body.hold(between(2, 4)).move(perched, 0.6 * pace).move(_STANDING, 1.3 * pace)


def _kneel(body: Body, between: Between) -> None:
    body.move(Pose(trunk=25, thigh=50, shank=-45, arm=20), between(1, 1.6)).move(_KNEELING, between(0.8, 1.3))
    body.hold(between(2, 4)).move(_STANDING, between(1.5, 2.5))


def _bend(body: Body, between: Between) -> None:
    squat = between(10, 80)
    low = Pose(trunk=between(55, 95), thigh=squat, shank=-squat / 3, arm=15)
    body.move(low, between(1.3, 2.2)).hold(between(0.1, 2)).move(_STANDING, between(1.2, 2))


def _lie_down(body: Body, between: Between) -> None:
    pace = between(0.8, 1.3)
    body.move(_KNEELING._replace(trunk=20), 2.2 * pace).hold(between(0, 0.6)).move(_ON_ALL_FOURS, 1.5 * pace)
    body.move(Pose(trunk=90, thigh=-88, shank=-90, arm=95, forearm=95), 2.2 * pace).hold(between(2, 4))
    _get_up(body, between)


def _jump(body: Body, between: Between) -> None:
    for _ in range(int(between(1, 4))):
        depth = between(35, 75)
        lift_m = between(0.1, 0.45)
        crouch = Pose(trunk=0.6 * depth, thigh=depth, shank=-depth / 2, arm=-30, forearm=0)
        flying = Pose(arm=between(20, 150), forearm=120)
        flight_s = (2 * lift_m / _GRAVITY_M_PER_S2) ** 0.5
        body.move(crouch, between(0.5, 0.9)).drop(flying, 0.27)
        body.coast(flying._replace(lift_m=lift_m), flight_s).drop(flying, flight_s)
        body.coast(crouch._replace(arm=30), 0.27).move(_STANDING, between(0.5, 1))
        body.hold(between(0, 1))


def _get_up(body: Body, between: Between) -> None:
    body.move(_ON_ALL_FOURS, between(1.8, 2.8)).move(_KNEELING, between(0.8, 1.4))
    body.move(_STANDING, between(1.3, 2))


def _hit_the_floor(body: Body, between: Between, heading_deg: float, seconds: float, bent: float) -> None:
    body.heading_deg = heading_deg + between(-20, 20)
    down = Pose(
        trunk=bent / 3,
        thigh=bent,
        shank=-bent / 2,
        arm=between(0, 60),
        forearm=between(20, 120),
        topple=between(72, 82),
    )
    body.drop(down, seconds).coast(down._replace(topple=90, trunk=0, thigh=bent / 3), between(0.2, 0.35))
    lying = Pose(thigh=between(0, 20), arm=between(0, 20), forearm=between(0, 30), topple=90)
    body.move(lying, between(0.6, 1.2))
    body.hold(between(2, 4))
    _get_up(body, between)


def _fall_forwards(body: Body, between: Between) -> None:
    _hit_the_floor(body, between, 0, between(0.6, 1.2), between(0, 40))


def _fall_backwards(body: Body, between: Between) -> None:
    _hit_the_floor(body, between, 180, between(0.6, 1.2), between(10, 70))


def _fall_sideways(body: Body, between: Between) -> None:
    _hit_the_floor(body, between, 90 * np.sign(between(-1, 1)), between(0.6, 1.2), between(10, 60))


def _trip(body: Body, between: Between) -> None:
    body.move(Pose(pace_m_per_s=between(0.7, 1.5)), 0.7).hold(between(0.8, 1.6))
    _hit_the_floor(body, between, 0, between(0.55, 0.85), between(0, 30))


def _collapse(body: Body, between: Between) -> None:
    """The knees give way first, as in a faint."""
    body.drop(Pose(trunk=15, thigh=45, shank=-35, topple=5), between(0.4, 0.8))
    _hit_the_floor(body, between, between(0, 360), between(0.5, 0.8), between(60, 90))


Act = Callable[[Body, Between], None]
ACTIVITIES: dict[str, Act] = {
    "idle": _idle,
    "walk": _walk,
    "run": _run,
    "sit": _sit,
    "kneel": _kneel,
    "bend": _bend,
    "lie_down": _lie_down,
    "jump": _jump,
}
FALLS: dict[str, Act] = {
    "fall_forwards": _fall_forwards,
    "fall_backwards": _fall_backwards,
    "fall_sideways": _fall_sideways,
    "trip": _trip,
    "collapse": _collapse,
}


def act(name: str, chance: np.random.Generator, held_s: float) -> Clip:
    """One performance, by a person of a height and at a speed that `chance` draws."""
    body = Body(chance.uniform(1.5, 1.9))
    (ACTIVITIES | FALLS)[name](body, chance.uniform)
    motion = Motion(smoothed(body.positions_m(), held_s), shares(JOINTS))
    label = "fall" if name in FALLS else "no_fall"
    return Clip(name, motion, label, fastest_descent_s(motion))
