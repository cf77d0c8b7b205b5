@id("owner")
permit (principal, action in Action::"any", resource) when { resource.owner == principal };

@id("team")
permit (principal, action == Action::"read", resource) when { principal in resource.team || resource.readers.contains(principal) };

@id("banned")
forbid (principal, action, resource)
when { principal.banned || resource.owner has boss && resource.owner.boss.home.city == "Nowhere" }
unless { principal.hasTag("pardon") && principal.getTag("pardon") like "y*" };

@id("device")
forbid (principal, action, resource) when { context has device } unless {
  context.device.net.isInRange(ip("10.0.0.0/8")) && context.device.price.lessThan(decimal("9.5")) &&
  context.device.seen.offset(context.device.idle) > datetime("2020-01-01") && context.device.level == Level::"high" &&
  context.device.ports.containsAny([22, -1]) && context.device.about["the maker"] == "Å" && context.device.hasTag("rack")
};

@id("guest")
permit (principal == ?principal, action, resource == ?resource);
