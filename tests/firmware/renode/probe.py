"""Runs inside Renode, in IronPython 2. For each request it runs a millisecond, and answers."""

import System
from Antmicro.Renode.Core import EmulationManager
from Antmicro.Renode.Core.CAN import CANMessageFrame
from Antmicro.Renode.Time import TimeInterval

machine = monitor.Machine  # noqa: F821
can, adc = machine["sysbus.can"], machine["sysbus.adc"]
a, b, c = (machine["sysbus.gpioPort" + name] for name in "ABC")
frames, edges = [], []


def watch(pin):
    def note(high):
        edges.append([pin, int(high), machine.ClockSource.CurrentValue.TotalSeconds])

    a.Connections[pin].AddStateChangedHook(System.Action[bool](note))


def levels(port):
    return sum(port.Connections[pin].IsSet << pin for pin in range(16))


def step(enabled, millivolts, heard, patches):
    b.OnGPIO(0, enabled)
    for channel, value in enumerate(millivolts):
        adc.SetDefaultValue(System.Decimal(value), channel)
    for can_id, data in heard:
        can.OnFrameReceived(CANMessageFrame(can_id, System.Array[System.Byte](data)))
    for address, instruction in patches:
        machine.SystemBus.WriteWord(address, instruction)
    del frames[:], edges[:]
    EmulationManager.Instance.CurrentEmulation.RunFor(TimeInterval.FromMilliseconds(1))
    return [levels(b), levels(c), frames, edges]


def mc_serve(requests, replies):
    can.FrameSent += lambda frame: frames.append([int(frame.Id), [int(x) for x in frame.Data]])
    watch(8)
    watch(9)
    reader, writer = System.IO.StreamReader(requests), System.IO.StreamWriter(replies)
    while not reader.EndOfStream:
        writer.WriteLine(repr(step(*eval(reader.ReadLine()))))
        writer.Flush()
