"""Score EEG denoisers on real recordings, all on the same work.

    python -m benchmarks.scoreboard DATA unet unet-v1 cae ica asr
    python -m benchmarks.scoreboard DATA unet asr --only speed --save

A method is a kind, or a name in methods.py or peers.py. With --save the figures go into
figures.json, and from there into docs/scoreboard.md.
"""

from benchmarks.scoreboard.boards import BOARDS, VALIDATED
from benchmarks.scoreboard.methods import make_parser, method_of, parse
from benchmarks.scoreboard.page import save, summarise, table


def score(fit, people, boards):
    return summarise(
        (f"{name}: {row}", figure)
        for name in boards
        for row, figure in BOARDS[name](fit, people)
    )


def main():
    parser = make_parser(__doc__)
    parser.add_argument("methods", nargs="+")
    parser.add_argument("--only", nargs="+", choices=BOARDS)
    parser.add_argument("--save", action="store_true")
    args, people = parse(parser)
    able = [b.__name__ for b in VALIDATED] if args.validation else list(BOARDS)
    if args.validation and (args.save or set(args.only or ()) - set(able)):
        parser.error(f"--validation is not saved, and has only {', '.join(able)}")
    scores = {m: score(method_of(m), people, args.only or able) for m in args.methods}
    print(table(scores))
    if args.save:
        save(scores)


if __name__ == "__main__":
    main()
