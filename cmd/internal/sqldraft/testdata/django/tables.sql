-- A course site as Django migrations leave it: each table has its app's name in front, and each reference a foreign key.
CREATE TABLE django_migrations (id integer PRIMARY KEY, app varchar(255), name varchar(255));
CREATE TABLE django_content_type (id integer PRIMARY KEY, app_label varchar(100) NOT NULL, model varchar(100) NOT NULL, UNIQUE (app_label, model));
CREATE TABLE auth_permission (id integer PRIMARY KEY, name varchar(255) NOT NULL, content_type_id integer NOT NULL REFERENCES django_content_type (id),
  codename varchar(100) NOT NULL, UNIQUE (content_type_id, codename));
CREATE TABLE auth_group (id integer PRIMARY KEY, name varchar(150) NOT NULL UNIQUE);
CREATE TABLE auth_group_permissions (id bigint PRIMARY KEY, group_id integer NOT NULL REFERENCES auth_group (id),
  permission_id integer NOT NULL REFERENCES auth_permission (id), UNIQUE (group_id, permission_id));
CREATE TABLE auth_user (id integer PRIMARY KEY, password varchar(128), last_login timestamptz, is_superuser boolean NOT NULL, username varchar(150) NOT NULL UNIQUE,
  is_staff boolean NOT NULL, is_active boolean NOT NULL, date_joined timestamptz NOT NULL);
CREATE TABLE auth_user_groups (id bigint PRIMARY KEY, user_id integer NOT NULL REFERENCES auth_user (id), group_id integer NOT NULL REFERENCES auth_group (id), UNIQUE (user_id, group_id));
CREATE TABLE auth_user_user_permissions (id bigint PRIMARY KEY, user_id integer NOT NULL REFERENCES auth_user (id),
  permission_id integer NOT NULL REFERENCES auth_permission (id), UNIQUE (user_id, permission_id));
CREATE TABLE django_admin_log (id integer PRIMARY KEY, object_id text, content_type_id integer REFERENCES django_content_type (id), user_id integer NOT NULL REFERENCES auth_user (id));
CREATE TABLE schools_department (id bigint PRIMARY KEY, name varchar(100), parent_id bigint REFERENCES schools_department (id), head_id integer REFERENCES auth_user (id),
  lft integer, rght integer, tree_id integer, level integer);
CREATE TABLE accounts_profile (id bigint PRIMARY KEY, user_id integer NOT NULL UNIQUE REFERENCES auth_user (id), clearance integer NOT NULL, email_verified_on timestamptz);
CREATE TABLE schools_departmentmembership (id bigint PRIMARY KEY, department_id bigint NOT NULL REFERENCES schools_department (id), user_id integer NOT NULL REFERENCES auth_user (id),
  is_active boolean NOT NULL, date_joined date, UNIQUE (department_id, user_id));
CREATE TABLE courses_course (id bigint PRIMARY KEY, department_id bigint NOT NULL REFERENCES schools_department (id), created_by_id integer NOT NULL REFERENCES auth_user (id),
  status varchar(1) NOT NULL, is_public boolean NOT NULL, is_removed boolean NOT NULL);
CREATE TABLE courses_course_instructors (id bigint PRIMARY KEY, course_id bigint NOT NULL REFERENCES courses_course (id), user_id integer NOT NULL REFERENCES auth_user (id), UNIQUE (course_id, user_id));
CREATE TABLE courses_course_allowed_groups (id bigint PRIMARY KEY, course_id bigint NOT NULL REFERENCES courses_course (id), group_id integer NOT NULL REFERENCES auth_group (id), UNIQUE (course_id, group_id));
CREATE TABLE courses_enrollment (id bigint PRIMARY KEY, course_id bigint NOT NULL REFERENCES courses_course (id), student_id integer NOT NULL REFERENCES auth_user (id),
  status varchar(20) NOT NULL, valid_from timestamptz, valid_until timestamptz, UNIQUE (course_id, student_id));
CREATE TABLE courses_lessonplan (id bigint PRIMARY KEY, course_id bigint NOT NULL REFERENCES courses_course (id), author_id integer REFERENCES auth_user (id), approved_at timestamptz, metadata jsonb NOT NULL);
CREATE TABLE files_attachment (id bigint PRIMARY KEY, content_type_id integer NOT NULL REFERENCES django_content_type (id), object_id integer NOT NULL,
  uploaded_by_id integer NOT NULL REFERENCES auth_user (id));

INSERT INTO django_content_type VALUES (1, 'auth', 'user'), (7, 'courses', 'course'), (8, 'courses', 'lessonplan');
INSERT INTO auth_permission VALUES (1, 'Can add course', 7, 'add_course'), (2, 'Can view course', 7, 'view_course');
INSERT INTO auth_group VALUES (1, 'Teachers'), (2, 'Alumni');
INSERT INTO auth_group_permissions VALUES (1, 1, 1);
INSERT INTO auth_user VALUES (1, 'x', NULL, true, 'a', true, true, '2020-01-01'), (2, 'x', NULL, false, 'b', true, false, '2020-01-02'), (3, 'x', NULL, false, 'c', false, true, '2020-01-03');
INSERT INTO auth_user_groups VALUES (1, 2, 1), (2, 3, 2);
INSERT INTO auth_user_user_permissions VALUES (1, 3, 2);
INSERT INTO django_admin_log VALUES (1, '1', 7, 2);
INSERT INTO schools_department VALUES (1, 'Science', NULL, 3, 1, 4, 1, 0), (2, 'Physics', 1, NULL, 2, 3, 1, 1);
INSERT INTO accounts_profile VALUES (1, 3, 5, '2020-02-01'), (2, 1, 1, NULL), (3, 2, 2, NULL);
INSERT INTO schools_departmentmembership VALUES (1, 2, 1, true, NULL), (2, 1, 2, false, NULL);
INSERT INTO courses_course VALUES (1, 2, 3, 'd', false, false), (2, 1, 1, 'p', true, false), (3, 1, 1, 'p', true, true);
INSERT INTO courses_course_instructors VALUES (1, 1, 2);
INSERT INTO courses_course_allowed_groups VALUES (1, 2, 1);
INSERT INTO courses_enrollment VALUES (1, 1, 3, 'active', '2020-01-01', NULL), (2, 1, 1, 'pending', NULL, NULL), (3, 2, 1, 'active', '2037-01-01', NULL),
  (4, 2, 2, 'active', NULL, '2021-01-01'), (5, 2, 3, 'cancelled', NULL, NULL);
INSERT INTO courses_lessonplan VALUES (1, 2, 3, NULL, '{"level": 2}'), (2, 1, NULL, '2021-01-01', '{"level": 1}');
INSERT INTO files_attachment VALUES (1, 7, 2, 3), (2, 8, 1, 1);
