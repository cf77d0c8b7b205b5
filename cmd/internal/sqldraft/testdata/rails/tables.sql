-- A project tracker as Rails migrations leave it, with Devise, Discard, Ancestry and acts-as-taggable-on. Only some references have a foreign key.
CREATE TABLE schema_migrations (version varchar(255) PRIMARY KEY);
CREATE TABLE accounts (id bigint PRIMARY KEY, name varchar(255), plan varchar(255) NOT NULL, suspended_at timestamp, created_at timestamp);
CREATE TABLE users (id bigint PRIMARY KEY, account_id bigint NOT NULL REFERENCES accounts (id), email varchar(255) NOT NULL UNIQUE, encrypted_password varchar(255),
  admin boolean NOT NULL, confirmation_sent_at timestamp, confirmed_at timestamp, locked_at timestamp, invited_by_type varchar(255), invited_by_id bigint, created_at timestamp);
CREATE TABLE "groups" (id bigint PRIMARY KEY, account_id bigint NOT NULL, name varchar(255), created_by_id bigint REFERENCES users (id));
CREATE TABLE groups_users (group_id bigint NOT NULL, user_id bigint NOT NULL);
CREATE TABLE group_invitations (id bigint PRIMARY KEY, group_id bigint REFERENCES "groups" (id), user_id bigint REFERENCES users (id), token varchar(255));
CREATE TABLE projects (id bigint PRIMARY KEY, account_id bigint NOT NULL REFERENCES accounts (id), creator_id bigint NOT NULL REFERENCES users (id),
  visibility integer NOT NULL, archived_at timestamp, discarded_at timestamp);
CREATE TABLE memberships (id bigint PRIMARY KEY, project_id bigint NOT NULL REFERENCES projects (id), user_id bigint NOT NULL REFERENCES users (id),
  invited_by_id bigint REFERENCES users (id), role varchar(255) NOT NULL, expires_at timestamp, revoked_at timestamp, created_at timestamp, updated_at timestamp);
CREATE TABLE folders (id bigint PRIMARY KEY, project_id bigint NOT NULL REFERENCES projects (id), ancestry varchar(255), name varchar(255));
CREATE TABLE documents (id bigint PRIMARY KEY, folder_id bigint REFERENCES folders (id), author_id bigint NOT NULL, last_editor_id bigint REFERENCES users (id),
  aasm_state varchar(255) NOT NULL, lock_version integer, deleted_at timestamp);
CREATE TABLE shares (id bigint PRIMARY KEY, document_id bigint NOT NULL REFERENCES documents (id), grantee_type varchar(255) NOT NULL, grantee_id bigint NOT NULL,
  expires_at timestamp, created_at timestamp);
CREATE TABLE document_views (id bigint PRIMARY KEY, document_id bigint REFERENCES documents (id), user_id bigint REFERENCES users (id), created_at timestamp);
CREATE TABLE comments (id bigint PRIMARY KEY, commentable_type varchar(255) NOT NULL, commentable_id bigint NOT NULL, user_id bigint NOT NULL REFERENCES users (id), body text);
CREATE TABLE tags (id bigint PRIMARY KEY, name varchar(255) UNIQUE, taggings_count integer);
CREATE TABLE taggings (id bigint PRIMARY KEY, tag_id bigint REFERENCES tags (id), taggable_type varchar(255), taggable_id bigint, created_at timestamp);

INSERT INTO accounts VALUES (1, 'Acme', 'pro', NULL, '2020-01-01'), (2, 'Zeta', 'free', '2021-01-01', '2020-01-01');
INSERT INTO users VALUES (1, 1, 'a@acme.test', 'x', true, '2020-01-01', '2020-01-02', NULL, NULL, NULL, '2020-01-01'),
  (2, 1, 'b@acme.test', 'x', false, '2020-01-01', NULL, NULL, 'User', 1, '2020-01-01'), (3, 2, 'c@zeta.test', 'x', false, NULL, '2020-01-02', '2021-01-01', NULL, NULL, '2020-01-01');
INSERT INTO "groups" VALUES (1, 1, 'Staff', 2), (2, 2, 'Board', 1);
INSERT INTO groups_users VALUES (1, 1), (2, 3), (1, 3);
INSERT INTO group_invitations VALUES (1, 2, 2, 't');
INSERT INTO projects VALUES (1, 1, 2, 0, NULL, NULL), (2, 2, 3, 1, '2021-01-01', NULL), (3, 1, 1, 1, NULL, '2021-01-01');
INSERT INTO memberships VALUES (1, 1, 1, 2, 'admin', NULL, NULL, NULL, NULL), (2, 1, 2, 1, 'member', '2037-01-01', NULL, NULL, NULL),
  (3, 1, 3, 1, 'admin', '2021-01-01', NULL, NULL, NULL), (4, 2, 1, 3, 'admin', NULL, '2021-01-01', NULL, NULL), (5, 2, 3, NULL, 'member', NULL, NULL, NULL, NULL);
INSERT INTO folders VALUES (1, 1, NULL, 'a'), (2, 1, '1', 'b'), (3, 1, '1/2', 'c'), (4, 2, NULL, 'd');
INSERT INTO documents VALUES (1, 3, 1, 2, 'draft', 0, NULL), (2, NULL, 3, 1, 'published', 0, NULL), (3, 1, 2, 2, 'published', 0, '2021-01-01');
INSERT INTO shares VALUES (1, 1, 'User', 2, NULL, NULL), (2, 1, 'Group', 1, NULL, NULL), (3, 2, 'User', 1, '2021-01-01', NULL), (4, 2, 'Group', 2, '2021-01-01', NULL);
INSERT INTO document_views VALUES (1, 1, 3, NULL);
INSERT INTO comments VALUES (1, 'Document', 2, 3, 'x'), (2, 'Project', 1, 1, 'y');
INSERT INTO tags VALUES (1, 'legal', 1), (2, 'secret', 1);
INSERT INTO taggings VALUES (1, 1, 'Document', 1, NULL), (2, 2, 'Project', 1, NULL);
