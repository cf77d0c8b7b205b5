module example.com/shingle-plugin

go 1.26.0
