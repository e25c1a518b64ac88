"""Between torch modules, flat weight vectors and ONNX."""

import logging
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
    """Traces a module once, which takes seconds, and then only swaps its weights into the graph.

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
        # torch takes a batch of one to mean a fixed length.
        examples = tuple(torch.cat([each, each]) for each in self._inputs.values())
        training = self._module.training
        logging.getLogger("torch.onnx").setLevel(logging.ERROR)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            program = torch.onnx.export(
                self._module.eval(),
                examples,
                input_names=list(self._inputs),
                dynamic_shapes=tuple({0: torch.export.Dim.DYNAMIC} for _ in examples),
                # The optimiser folds and merges initializers, after which swapping them gives wrong outputs.
                optimize=False,
                external_data=False,
                verbose=False,
            )
        self._module.train(training)
        assert program is not None
        model: onnx.ModelProto = program.model_proto
        _strip_notes(model)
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


def _strip_notes(model: onnx.ModelProto) -> None:
    """The exporter attaches stack traces, which would put this machine's paths on the bus."""
    graph = model.graph
    del graph.value_info[:]
    for part in (model, graph, *graph.node, *graph.input, *graph.output, *graph.initializer):
        part.ClearField("metadata_props")
        part.ClearField("doc_string")
