"""`a2fleet train`: a command for each kind of sensor that can be trained."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import typer
from typer.core import TyperGroup

if TYPE_CHECKING:
    from nodes.parts.sensor import Sensor


class _SensorCommands(TyperGroup):
    """Asks the sensors for their commands only when one is wanted."""

    def list_commands(self, ctx: Any) -> list[str]:
        from nodes.parts.kinds import sensors

        self._add_commands_of(sensors())
        return super().list_commands(ctx)

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        from nodes.parts.kinds import is_kind, sensor, sensors

        if is_kind(cmd_name):
            self._add_commands_of([sensor(cmd_name)])
        else:
            self._add_commands_of(sensors())  # The error suggests the closest.
        return super().get_command(ctx, cmd_name)

    def _add_commands_of(self, sensors: Iterable["Sensor"]) -> None:
        for sensor in sensors:
            if sensor.kind not in self.commands and (function := sensor.train_command()):
                single = typer.Typer(add_completion=False, rich_markup_mode=None)
                single.command(sensor.kind)(function)
                self.add_command(typer.main.get_command(single))


app = typer.Typer(
    cls=_SensorCommands, help="Choose features, fit a classifier, and write a design.", no_args_is_help=True
)
