"""Notes, with a list that Shingle filters, and a page for each note that the proxy guards."""

import os

from flask import Flask, abort, render_template_string, request
from sqlalchemy import create_engine, make_url, select
from sqlalchemy.orm import DeclarativeBase, Mapped, Session, mapped_column

from shingle_client import UID, GatewayError, Shingle, ShingleError
from shingle_client.sqlalchemy import condition

PAGE_SIZE = 3

app = Flask(__name__)
database = create_engine(make_url(os.environ["DATABASE_URL"]).set(drivername="postgresql+psycopg"))
shingle = Shingle("http://127.0.0.1:8480")


class Base(DeclarativeBase):
    pass


class Note(Base):
    __tablename__ = "notes"
    id: Mapped[int] = mapped_column(primary_key=True)
    title: Mapped[str]
    body: Mapped[str]


LIST = """<!doctype html><title>Notes</title><h1>Notes</h1>
<form><input name="q" value="{{ search }}" aria-label="Title"> <button>Search</button></form>
<ul>{% for note in notes %}<li><a href="/notes/{{ note.id }}">{{ note.title }}</a></li>{% endfor %}</ul>
{% if more %}<a href="/?{{ {'q': search, 'after': notes[-1].id} | urlencode }}">More</a>{% endif %}"""

DETAIL = """<!doctype html><title>{{ note.title }}</title>
<h1>{{ note.title }}</h1><p>{{ note.body }}</p><a href="/">All notes</a>"""


@app.get("/")
def list_notes() -> str:
    # The gateway verifies the token, so the application never reads it.
    token = request.cookies.get("token") or abort(401)
    allowed = shingle.filter(principal_token=token, action=UID("Action", "view"), resource={"type": "Note"})

    search, after = request.args.get("q", ""), request.args.get("after", 0, type=int)
    query = select(Note).where(condition(allowed), Note.title.icontains(search, autoescape=True), Note.id > after)
    with Session(database) as session:
        notes = session.scalars(query.order_by(Note.id).limit(PAGE_SIZE + 1)).all()
    return render_template_string(LIST, notes=notes[:PAGE_SIZE], more=len(notes) > PAGE_SIZE, search=search)


@app.get("/notes/<int:number>")
def show_note(number: int) -> str:
    # There is no check here: nginx passes on only the requests that Shingle allows.
    with Session(database) as session:
        return render_template_string(DETAIL, note=session.get(Note, number) or abort(404))


@app.errorhandler(ShingleError)
def refuse(error: ShingleError) -> tuple[str, int]:
    if isinstance(error, GatewayError) and error.code == "bad_principal_token":
        return "Please sign in.", 401
    app.logger.error("no answer from Shingle: %s", error)
    return "Please try again later.", 503
