"""A stand-in for your OpenID provider, which signs anyone in without a password. It is only for trying the example."""

import time

import jwt
from cryptography.hazmat.primitives.asymmetric import ec
from flask import Flask, redirect
from werkzeug import Response

ISSUER = "http://127.0.0.1:8482"
TEAMS = {"ana": ["design"], "ben": ["sales"]}

app = Flask(__name__)
key = ec.generate_private_key(ec.SECP256R1())


@app.get("/")
def choose_user() -> str:
    return "<!doctype html><title>Sign in</title>Sign in as " + " or ".join(f'<a href="/as/{user}">{user}</a>' for user in TEAMS)


@app.get("/as/<user>")
def sign_in(user: str) -> Response:
    claims = {"iss": ISSUER, "aud": "notes", "sub": user, "groups": TEAMS.get(user, []), "exp": int(time.time()) + 3600}
    response = redirect("http://127.0.0.1:8080/")
    response.set_cookie("token", jwt.encode(claims, key, "ES256"), httponly=True, samesite="Lax")
    return response


@app.get("/.well-known/openid-configuration")
def discovery() -> dict[str, str]:
    return {"issuer": ISSUER, "jwks_uri": f"{ISSUER}/keys"}


@app.get("/keys")
def keys() -> dict[str, object]:
    return {"keys": [jwt.algorithms.ECAlgorithm.to_jwk(key.public_key(), as_dict=True)]}
