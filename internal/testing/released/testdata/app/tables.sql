CREATE TABLE teams (id text PRIMARY KEY, parent text);
CREATE TABLE users (id text PRIMARY KEY, name text NOT NULL, banned boolean NOT NULL, city text NOT NULL, boss text, deleted boolean NOT NULL);
CREATE TABLE members (user_id text NOT NULL, team_id text NOT NULL, PRIMARY KEY (user_id, team_id));
CREATE TABLE user_tags (user_id text NOT NULL, name text NOT NULL, value text NOT NULL, PRIMARY KEY (user_id, name));
CREATE TABLE docs (id text PRIMARY KEY, owner text NOT NULL, team text NOT NULL);
CREATE TABLE readers (doc_id text NOT NULL, user_id text NOT NULL, PRIMARY KEY (doc_id, user_id));
