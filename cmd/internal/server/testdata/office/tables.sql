CREATE TABLE users (id text PRIMARY KEY, email text NOT NULL, suspended boolean NOT NULL);
CREATE TABLE teams (id text PRIMARY KEY, parent text);
CREATE TABLE members (user_id text NOT NULL, team_id text NOT NULL);
CREATE TABLE documents (id text PRIMARY KEY, owner text NOT NULL, team text NOT NULL);
CREATE TABLE invitations (document text NOT NULL, email text NOT NULL);
CREATE TABLE labels (document text NOT NULL, name text NOT NULL, value text NOT NULL);

INSERT INTO users VALUES ('ann', 'ann@example.com', false), ('ben', 'ben@example.com', false), ('sam', 'sam@example.com', true);
INSERT INTO teams VALUES ('staff', NULL), ('legal', 'staff'), ('guests', NULL), ('board', NULL);
INSERT INTO members VALUES ('ann', 'guests'), ('ben', 'legal');
INSERT INTO documents VALUES ('diary', 'ann', 'board'), ('handbook', 'ben', 'staff'), ('menu', 'ben', 'guests'), ('offer', 'sam', 'board'),
  ('orphan', 'gone', 'board');
INSERT INTO invitations VALUES ('offer', 'ann@work.example');
