CREATE TABLE agencies (id TEXT PRIMARY KEY, name TEXT NOT NULL, suspended BOOLEAN NOT NULL);
CREATE TABLE desks (id TEXT PRIMARY KEY, name TEXT NOT NULL, parent_id TEXT REFERENCES desks);
CREATE TABLE users (
    id TEXT PRIMARY KEY, name TEXT NOT NULL, email TEXT NOT NULL, salary INTEGER NOT NULL,
    agency_id TEXT NOT NULL REFERENCES agencies
);
CREATE TABLE desk_members (
    user_id TEXT NOT NULL REFERENCES users, desk_id TEXT NOT NULL REFERENCES desks,
    PRIMARY KEY (user_id, desk_id)
);
CREATE TABLE stories (
    id TEXT PRIMARY KEY, headline TEXT NOT NULL, body TEXT NOT NULL, published BOOLEAN NOT NULL,
    author_id TEXT NOT NULL REFERENCES users, desk_id TEXT NOT NULL REFERENCES desks
);

INSERT INTO agencies VALUES ('staff', 'Staff', false), ('wire', 'Wire service', true);
INSERT INTO desks VALUES ('news', 'News', NULL), ('city', 'City', 'news'), ('sport', 'Sport', NULL);
INSERT INTO users VALUES
    ('alice', 'Alice', 'alice@example.com', 61000, 'staff'),
    ('bob', 'Bob', 'bob@example.com', 58000, 'staff'),
    ('carol', 'Carol', 'carol@example.com', 47000, 'wire');
INSERT INTO desk_members VALUES ('alice', 'city'), ('alice', 'sport'), ('bob', 'news'), ('carol', 'sport');
INSERT INTO stories VALUES
    ('harbour', 'Harbour budget doubles', 'The council meets on Monday.', false, 'bob', 'news'),
    ('final', 'Final goes to penalties', 'Neither side scored.', true, 'carol', 'sport'),
    ('trams', 'Night trams return', 'They run from May.', true, 'alice', 'city');
