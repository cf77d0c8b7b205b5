CREATE TABLE users (id TEXT PRIMARY KEY);
CREATE TABLE orgs (id TEXT PRIMARY KEY, plan TEXT NOT NULL);
CREATE TABLE admins (org_id TEXT NOT NULL, user_id TEXT NOT NULL);
CREATE TABLE projects (tenant TEXT NOT NULL, id TEXT NOT NULL, org_id TEXT NOT NULL, PRIMARY KEY (tenant, id));
CREATE TABLE grants (tenant TEXT NOT NULL, project_id TEXT NOT NULL, user_id TEXT NOT NULL, role TEXT NOT NULL);
CREATE TABLE issues (tenant TEXT NOT NULL, id INTEGER NOT NULL, project_id TEXT NOT NULL, author_id TEXT NOT NULL, PRIMARY KEY (tenant, id));

INSERT INTO users VALUES ('a11ce000-52f1-4c0e-9d3b-7e6a1c84f925'), ('b0b00000-8d27-4b61-a5f0-39c2e7d1486b'), ('ca201000-1e94-47ad-b8c6-d05f3a92e714');
INSERT INTO orgs VALUES ('6f1d2c9e-74b8-4e35-8a02-c5d9b3e6f170', '{"features": ["sso"]}');
INSERT INTO projects VALUES
  ('acme', '93e7a4d0-2b6c-4f18-b7e9-0a41c8d5f632', '6f1d2c9e-74b8-4e35-8a02-c5d9b3e6f170'),
  ('a/b', '100%', '6f1d2c9e-74b8-4e35-8a02-c5d9b3e6f170');
INSERT INTO grants VALUES
  ('acme', '93e7a4d0-2b6c-4f18-b7e9-0a41c8d5f632', 'b0b00000-8d27-4b61-a5f0-39c2e7d1486b', 'banned'),
  ('a/b', '100%', 'a11ce000-52f1-4c0e-9d3b-7e6a1c84f925', 'editor');
INSERT INTO issues VALUES
  ('acme', 7, '93e7a4d0-2b6c-4f18-b7e9-0a41c8d5f632', 'ca201000-1e94-47ad-b8c6-d05f3a92e714'),
  ('a/b', 7, '100%', 'ca201000-1e94-47ad-b8c6-d05f3a92e714');
