"""The thesis's model: an MLP from a user, a film and a time to a rating."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from ..catalogue.features import BEST, MIDDLING, WORST, phases
from ..catalogue.history import USER_SLOTS, Requests
from ..catalogue.options import EmbeddingOptions, Options
from .catalogue import CatalogueTask, Network
from .ncf import FACTORS, HIDDEN, embeddings

PHASES = 4


class RatingMlp(Network):
    batch_size = 1024
    sample_size = 8192

    def __init__(self, width: int, options: Options) -> None:
        super().__init__(width, options)
        self.users = embeddings(USER_SLOTS)
        self.films = embeddings(width)
        self.from_viewing = nn.Linear(FACTORS + PHASES, HIDDEN)
        self.from_film = nn.Linear(FACTORS, HIDDEN, bias=False)
        self.output = nn.Linear(HIDDEN, 1)

    def _viewing(self, user: Tensor, time: Tensor) -> Tensor:
        viewing: Tensor = self.from_viewing(torch.cat([functional.embedding(user, self.users), time], dim=1))
        return viewing

    def _rate(self, viewing: Tensor, films: Tensor) -> Tensor:
        share: Tensor = self.output((viewing + self.from_film(films)).relu()).squeeze(-1).tanh()
        return MIDDLING + (BEST - MIDDLING) * share

    def forward(self, user: Tensor, time: Tensor) -> Tensor:
        """Each user's rating of every film."""
        return self._rate(self._viewing(user, time).unsqueeze(1), self.films)

    def inputs(self) -> dict[str, Tensor]:
        return {"user": torch.zeros(1, dtype=torch.int64), "time": torch.zeros(1, PHASES)}

    def examples(self, requests: Requests) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """A request without a rating counts as the best rating of its object, and the worst of a random one."""
        rating = torch.tensor(requests.rating)
        unrated = torch.nonzero(rating == 0).squeeze(1)
        rating[unrated] = BEST
        source = torch.cat([torch.arange(len(rating)), unrated])
        return (
            torch.from_numpy(requests.user_slots()[requests.row])[source],
            torch.from_numpy(phases(requests.time))[source],
            torch.cat([torch.from_numpy(requests.slot), torch.randint(requests.objects, unrated.shape)]),
            torch.cat([rating, torch.full(unrated.shape, WORST)]),
        )

    def loss(self, *batch: Tensor) -> Tensor:
        user, time, film, rating = batch
        return functional.mse_loss(
            self._rate(self._viewing(user, time), functional.embedding(film, self.films)), rating
        )


class RatingTask(CatalogueTask):
    network_type = RatingMlp
    options_type = EmbeddingOptions
