from copy import deepcopy

import torch

from edgehive.models.adam import Adam


def test_it_steps_as_torchs_own_adam_does():
    torch.manual_seed(0)
    ours = torch.nn.Linear(5, 3)
    theirs, inputs = deepcopy(ours), torch.randn(8, 5)

    def loss(module):
        return ((module.weight.T * inputs[:5, :3]).sum(dim=0) + module.bias).square().sum()

    adam, reference = Adam(ours), torch.optim.Adam(theirs.parameters(), 0.1)
    for _ in range(5):
        adam.descend(loss(ours), 0.1)
        reference.zero_grad()
        loss(theirs).backward()
        reference.step()
    torch.testing.assert_close(ours.state_dict(), theirs.state_dict())
