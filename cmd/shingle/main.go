// Shingle is a gateway that loads exactly the entity data that Cedar policies can read, and decides with it.
package main

import "github.com/shingle-authz/shingle/cmd"

func main() { cmd.Main() }
