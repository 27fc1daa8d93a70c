"""Set the heart and line classes, bad channels and the whole chain beside other tools.

    python -m benchmarks.preprocessing DATA heart line bads chain

Needs python-picard, mne-icalabel, mne-denoise, pyprep and autoreject.
"""

from benchmarks.preprocessing import bads, chain, heart, line
from benchmarks.scoreboard.methods import make_parser, parse
from benchmarks.scoreboard.page import summarise, table

JOBS = {"heart": heart, "line": line, "bads": bads, "chain": chain}


def main():
    parser = make_parser(__doc__)
    parser.add_argument("jobs", nargs="+", choices=JOBS)
    parser.add_argument("--tools", nargs="+", help="only these columns")
    args, people = parse(parser)
    for job in map(JOBS.get, args.jobs):
        tools = {k: v for k, v in job.TOOLS.items() if k in (args.tools or [k])}
        scores = {k: summarise(job.measure(tool, people)) for k, tool in tools.items()}
        print(table(scores), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
