"""A small back end: it reads each patch's vitals, scores them, and publishes the score.

python backend.py --with-broker        # with a broker of its own, on this machine only
python backend.py --host HOST --port 1883
"""

import argparse
import asyncio
import contextlib
import json
import sys

import aiomqtt


def score(heart_rate_bpm: float | None) -> int | None:
    """From 0 (usual) to 3. The bands are made up for this example, and are not for clinical use."""
    if heart_rate_bpm is None:
        return None
    outside_bpm = max(55 - heart_rate_bpm, heart_rate_bpm - 95, 0)
    return min(int((outside_bpm + 14) // 15), 3)


async def serve(host: str, port: int, work_s: float) -> None:
    """Answer one message after another."""
    async with aiomqtt.Client(host, port) as client:
        await client.subscribe("hospital/+/vitals", qos=1)
        print(f"Scoring the vitals that come to {host}:{port}. Ctrl-C ends it.", flush=True)
        async for message in client.messages:
            try:
                vitals = json.loads(message.payload)
                answer = {
                    "patient": {"id": vitals["device"]},
                    "n": vitals["n"],
                    "score": score(vitals["values"]["hr"]),
                }
            except (ValueError, KeyError, TypeError):
                print(f"Skipped a message on {message.topic} that holds no vitals.", file=sys.stderr)
                continue
            await asyncio.sleep(work_s)  # Here a real one would write to its database.
            bed = message.topic.value.split("/")[1]
            await client.publish(f"backend/scored/{bed}", json.dumps(answer))


async def start_broker(port: int) -> None:
    """amqtt comes with a2fleet. It is enough for a few hundred messages a second."""
    from amqtt.broker import Broker
    from amqtt.errors import BrokerError

    config = {
        "listeners": {"default": {"type": "tcp", "bind": f"127.0.0.1:{port}"}},
        "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
    }
    try:
        await Broker(config).start()
    except BrokerError:
        sys.exit(f"Cannot start a broker on port {port}. If one runs there already, leave out --with-broker.")


async def main() -> None:
    """Read the options, and serve until interrupted."""
    parser = argparse.ArgumentParser(description="Score vitals that come over MQTT.")
    parser.add_argument("--host", default="127.0.0.1")
    parser.add_argument("--port", type=int, default=18830)
    parser.add_argument("--with-broker", action="store_true", help="start a broker on that port")
    parser.add_argument("--work-ms", type=float, default=10, help="the time that each message takes")
    options = parser.parse_args()
    if options.with_broker:
        await start_broker(options.port)
    try:
        await serve(options.host, options.port, options.work_ms / 1000)
    except aiomqtt.MqttError as error:
        sys.exit(f"No broker at {options.host}:{options.port} ({error}). Start one, or give --with-broker.")


if __name__ == "__main__":
    # aiomqtt needs this kind of loop, which is not the default on Windows.
    with (
        contextlib.suppress(KeyboardInterrupt),
        asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner,
    ):
        runner.run(main())
