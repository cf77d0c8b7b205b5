#!/usr/bin/env python3
"""A Shingle loader over a CSV file of staff: one JSON message a line, in and out."""

import csv
import json
import sys


def read_staff(path):
    with open(path, newline="", encoding="utf-8-sig") as file:
        return {row["id"]: row for row in csv.DictReader(file)}


def user(row):
    return {
        "uid": {"type": "User", "id": row["id"]},
        "attrs": {"level": int(row["level"])},
        "parents": [{"type": "Team", "id": team} for team in row["teams"].split()],
    }


def answer(message, staff):
    if "list" in message:
        page = message["list"]
        ids = sorted(staff) if page["type"] == "User" else []
        if "after" in page:
            ids = [name for name in ids if name > page["after"]]
        return {"ids": ids[: page["limit"]]}
    # An entity that is left out does not exist.
    wanted = [uid["id"] for uid in message["uids"] if uid["type"] == "User"]
    return {"entities": [user(staff[name]) for name in wanted if name in staff]}


def main(path):
    print(f"serving {path}", file=sys.stderr)  # This goes to the gateway's log.
    for line in sys.stdin.buffer:
        message = json.loads(line)
        try:
            reply = answer(message, read_staff(path))
        except (OSError, KeyError, ValueError) as error:
            # When the store cannot tell, say so. An empty list would mean "no such user".
            reply = {"error": repr(error)}
        print(json.dumps({"id": message["id"], **reply}), flush=True)


if __name__ == "__main__":
    main(sys.argv[1])
