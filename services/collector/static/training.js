// The training rounds and their loss.

import { Chart, roundTicks } from "./chart.js";
import { byId, write } from "./dom.js";
import { NONE, count, short } from "./format.js";

const chart = new Chart(byId("loss"), "Training loss by round");
const used = (round) => round.accepted - round.left_out;

export function showTraining({ training, round }, rounds) {
  const learning = training?.task ? training : null;
  const last = learning?.rounds.at(-1);
  write("defence", learning ? `${learning.task}, ${learning.defence} defence` : "");
  write("round", learning ? count(round) : NONE);
  write("model", learning?.model_version ? `v${learning.model_version}` : NONE);
  write("updates", last ? `${used(last)} of ${last.accepted + last.refused}` : NONE);
  write("tolerated", last ? count(learning.tolerated) : NONE);
  write("notice", training?.notice ?? "");

  const losses = rounds.map((each) => each.loss).filter(Number.isFinite);
  if (!training) return chart.clear("The aggregator has not reported yet.");
  if (!learning) return chart.clear("This policy trains no model.");
  if (!losses.length) return chart.clear("No round has finished yet. Rounds start with traffic.");
  chart.show({
    points: rounds.map((each) => ({ x: each.number, ...each })),
    series: [{ name: "local", value: (point) => point.loss }],
    ticks: roundTicks(losses),
    xLabel: (number) => `round ${count(number)}`,
    yLabel: (loss) => (Math.abs(loss) < 1e4 ? short(loss, 4) : loss.toExponential(0)),
    describe: (point) => [
      `Round ${count(point.number)}, ${short(point.seconds, 2)} s`,
      `Loss ${point.loss === null ? NONE : short(point.loss, 4)}`,
      `${used(point)} updates used, ${point.left_out} left out, ${point.refused} refused`,
    ],
  });
}
