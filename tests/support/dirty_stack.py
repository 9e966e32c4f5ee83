"""A pytest plugin: `-p tests.support.dirty_stack` fills the kernels' scratch memory with harmful values.

A kernel that reads what it has not written then crashes or gives other bits every time, and not by chance.
"""

import math

from llvmlite import ir

from hpcflock.compiler.emitter import Emitter

untouched = Emitter.scratch


def scratch(emit, length, element):
    array = untouched(emit, length, element)
    with emit.loop(0, length) as place:
        array[place] = emit.constant(0x7B7B7B7B if isinstance(element, ir.IntType) else math.nan, element)
    return array


Emitter.scratch = scratch
