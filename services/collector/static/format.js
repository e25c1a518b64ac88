// Numbers for people. A missing one is a dash, never a zero.

export const NONE = "–";

export const count = (number) =>
  number.toLocaleString("en-US", number < 1e10 ? { maximumFractionDigits: 0 } : { notation: "compact" });

export const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;

export const percent = (share, digits = 1) => (Number.isFinite(share) ? `${(100 * share).toFixed(digits)}%` : NONE);

export const short = (number, digits = 3) => String(Number(number.toPrecision(digits)));

export const perSecond = (rate) => (rate < 10 ? short(rate, 2) : count(rate));

export const latency = (seconds) => (seconds < 1 ? `${short(seconds * 1000, 2)} ms` : `${short(seconds, 2)} s`);

export function size(bytes) {
  const units = ["B", "KiB", "MiB", "GiB", "TiB", "PiB"];
  const power = Math.min(Math.floor(Math.log2(Math.max(Math.abs(bytes), 1)) / 10), units.length - 1);
  return `${(bytes / 1024 ** power).toFixed(power ? 1 : 0)} ${units[power]}`;
}

export function duration(seconds) {
  const [length, unit] = [[86400, "d"], [3600, "h"], [60, "min"]].find(([each]) => seconds >= 2 * each) ?? [1, "s"];
  return `${Math.max(Math.round(seconds / length), 0)} ${unit}`;
}

// As precise as suits a moment within `span` seconds.
export function moment(time, span) {
  const day = span > 43200 ? { month: "short", day: "numeric" } : {};
  const clock = { hour: "2-digit", minute: "2-digit", hourCycle: "h23", ...(span < 1800 && { second: "2-digit" }) };
  return new Date(time * 1000).toLocaleString("en-GB", { ...day, ...clock });
}
