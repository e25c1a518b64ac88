"""Between torch modules, flat weight vectors and ONNX."""

import copy
import io
import warnings
from collections.abc import Mapping

import numpy as np
import onnx
import torch
from onnx import numpy_helper

from .base import Vector


def get_weights(module: torch.nn.Module) -> Vector:
    """A copy of the module's parameters, in the order of `named_parameters`."""
    return np.concatenate([each.detach().numpy().ravel() for each in module.parameters()], dtype=np.float32)


def set_weights(module: torch.nn.Module, weights: Vector) -> None:
    with torch.no_grad():
        for parameter, values in zip(module.parameters(), _unflatten(module, weights).values(), strict=True):
            parameter.copy_(torch.tensor(values))


class Exporter:
    """Traces a module once, and then only swaps its weights into the graph.

    The first axis of every input is the batch, and may have any length.
    """

    def __init__(self, module: torch.nn.Module, inputs: Mapping[str, torch.Tensor]) -> None:
        self._module = module
        self._inputs = inputs
        self._template: onnx.ModelProto | None = None

    def __call__(self, weights: Vector) -> bytes:
        if self._template is None:
            self._template = self._trace()
        parts = _unflatten(self._module, weights)
        for initializer in self._template.graph.initializer:
            if initializer.name in parts:
                initializer.CopyFrom(numpy_helper.from_array(parts[initializer.name], initializer.name))
        data: bytes = self._template.SerializeToString()
        return data

    def _trace(self) -> onnx.ModelProto:
        # The exporter merges initializers that are equal, and folding would rename them or bake them into others.
        # Either would make swapped weights give wrong outputs without any error.
        module = copy.deepcopy(self._module).eval()
        set_weights(module, np.random.default_rng(0).standard_normal(get_weights(module).size, np.float32))
        file = io.BytesIO()
        with warnings.catch_warnings():
            # This is torch's older exporter: it takes milliseconds, where the newer takes seconds at each start.
            warnings.simplefilter("ignore")
            torch.onnx.export(
                module,
                tuple(self._inputs.values()),
                file,  # type: ignore[arg-type]
                input_names=list(self._inputs),
                dynamic_axes={name: {0: "batch"} for name in self._inputs},
                do_constant_folding=False,
                dynamo=False,
            )
        model = onnx.load_from_string(file.getvalue())
        known = dict(module.named_parameters()).keys() | dict(module.named_buffers()).keys()
        if renamed := {each.name for each in model.graph.initializer} - known:
            raise ValueError(f"the exporter renamed weights, which could then not be swapped: {sorted(renamed)}")
        return model


def _unflatten(module: torch.nn.Module, weights: Vector) -> dict[str, Vector]:
    parts, start = {}, 0
    total = sum(each.numel() for each in module.parameters())
    if weights.shape != (total,):
        raise ValueError(f"the model has {total} weights, not {weights.size}")
    for name, parameter in module.named_parameters():
        parts[name] = weights[start : start + parameter.numel()].reshape(parameter.shape).astype(np.float32)
        start += parameter.numel()
    return parts
