module github.com/shingle-authz/shingle/bench

go 1.26.0
