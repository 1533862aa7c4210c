"""The network's time on one thread, beside that of the same layers in ONNX Runtime.

python -m benchmarks.network
"""

import os
from collections.abc import Callable
from itertools import count
from typing import Any

import numpy as np

from nipype_tissue.core.head.encoding import CHANNELS
from nipype_tissue.core.head.network import run_network, shipped_layers
from nipype_tissue.core.volume import Array
from nipype_tissue.data import NETWORK

from ._tables import table
from .kernels import least_seconds

_SHAPE = (176, 208, 176)  # the box around a skull's cavity


def _onnx_runtime() -> Callable[[Array], Any]:
    """It is spared the encoding of the input and the softmax, which our time includes."""
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"
    import onnxruntime
    from onnx import TensorProto, helper, numpy_helper

    with np.load(NETWORK) as saved:
        weights = {name: values.astype(np.float32) for name, values in saved.items()}
    weights = {n: w[..., None, None, None] if w.ndim == 2 else w for n, w in weights.items()}
    nodes, numbers = [], count()

    def node(kind: str, *inputs: str, **attributes: Any) -> str:
        nodes.append(helper.make_node(kind, inputs, [name := f"x{next(numbers)}"], **attributes))
        return name

    def layer(name: str, x: str, shortcut: str | None = None) -> str:
        pads, stride = weights[f"{name}.weight"].shape[-1] // 2, 1 + name.startswith("down")
        x = node("Conv", x, f"{name}.weight", f"{name}.bias", pads=[pads] * 6, strides=[stride] * 3)
        x = node("Add", x, shortcut) if shortcut else x
        return x if name.startswith(("narrow", "last")) else node("Relu", x)

    levels = [layer("first", "input")]
    for level in range(3):
        x = layer(f"down.{level}", levels[-1])
        levels.append(layer(f"outer.{level}", layer(f"inner.{level}", x), x))
    x = levels.pop()
    for level in 2, 1, 0:
        x = node("Add", node("Resize", layer(f"narrow.{level}", x), "", "doubling"), levels[level])
        x = layer(f"up.{level}", x, x)
    x = layer("last", layer("hidden", node("Concat", x, "input", axis=1)))
    weights["doubling"] = np.array([1, 1, 2, 2, 2], np.float32)
    ends = ([helper.make_tensor_value_info(name, TensorProto.FLOAT, None)] for name in ("input", x))
    constants = [numpy_helper.from_array(values, name) for name, values in weights.items()]
    graph = helper.make_graph(nodes, "network", next(ends), next(ends), constants)
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8)
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(model.SerializeToString(), options, ["CPUExecutionProvider"])
    return lambda inputs: session.run(None, {"input": inputs})


def network_table() -> str:
    random, peer = np.random.default_rng(0), _onnx_runtime()
    image = random.random(_SHAPE, np.float32)
    inputs = random.random((1, CHANNELS, *(n // 2 for n in _SHAPE)), np.float32)
    ours = least_seconds(lambda: run_network(image, np.eye(4), shipped_layers(), everywhere=True))
    theirs = least_seconds(lambda: peer(inputs))
    rows = [[name, f"{s:.2f}", f"{theirs / s:.1f}"] for name, s in (("ONNX Runtime", theirs), ("ours", ours))]
    return table(["one pass of the network", "seconds", "times faster"], rows)


if __name__ == "__main__":
    print(network_table())
