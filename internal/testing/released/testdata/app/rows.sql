INSERT INTO teams VALUES ('all', NULL), ('red', 'all'), ('blue', NULL);
INSERT INTO users VALUES ('ann', 'Ann', false, 'Oslo', NULL, false), ('bo', 'Bo', false, 'Bern', 'ann', false), ('o''é: {x}', 'O', true, 'Rome', NULL, false);
INSERT INTO members VALUES ('ann', 'red'), ('bo', 'blue');
INSERT INTO user_tags VALUES ('o''é: {x}', 'pardon', 'yes');
INSERT INTO docs VALUES ('d1', 'bo', 'all'), ('d2', 'ann', 'blue'), ('d3', 'ann', 'red');
INSERT INTO readers VALUES ('d1', 'o''é: {x}');
