@id("<script>alert(1)</script>")
permit (principal, action == App::Action::"<u>open</u>", resource)
when { resource.owner == principal && resource.title like "<*" && principal["<i>odd</i>"] != "<hr>" }
when { principal.home.city != "" && principal.hasTag("<s>") && principal.getTag("<s>") != "" };

@id("exact-quota")
permit (principal, action == App::Action::"spend", resource)
when { principal.quota == context.amount && context.serials.contains(resource.size) && context.from.isLoopback() }
unless { context has witness || context has urgent };

@id("overflows")
permit (principal, action == App::Action::"grow", resource)
when { resource.size + resource.size > 0 };

@id("painters")
permit (principal, action == App::Action::"paint", resource is App::Colour);

@id("team")
permit (principal, action == App::Action::"survey", resource)
when { principal in resource.teams };

@id("lent")
permit (principal in ?principal, action == App::Action::"grow", resource);
