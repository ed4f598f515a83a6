"""The speed-ups as a bar chart."""

import matplotlib.pyplot as plt


def draw(speedups, path):
    jobs, ratios, peers = zip(*reversed(speedups), strict=True)
    jobs = [job.partition(" (")[0] for job in jobs]
    figure, ax = plt.subplots(figsize=(9, 0.24 * len(jobs) + 1), layout="constrained")
    colours = ["#1f6fb2" if ratio >= 1 else "#c0504d" for ratio in ratios]
    bars = ax.barh(jobs, [ratio - 1 for ratio in ratios], left=1, color=colours, height=0.65)
    for bar, ratio, peer in zip(bars, ratios, peers, strict=True):
        ax.text(max(ratio, 1) * 1.03, bar.get_center()[1], f"{ratio:.2f}× {peer}", va="center", fontsize=8)
    ax.set_xscale("log")
    ax.set_xlim(min(0.5, min(ratios) / 1.2), max(ratios) * 2.2)
    ticks = [tick for tick in (0.25, 0.5, 1, 2, 4, 8, 16, 64, 256) if ax.get_xlim()[0] <= tick <= ax.get_xlim()[1]]
    ax.set_xticks(ticks, [f"{tick}×" for tick in ticks])
    ax.minorticks_off()
    ax.axvline(1, color="black", linewidth=0.8)
    ax.set_xlabel("gbstore's speed over the fastest peer's")
    ax.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=110)
