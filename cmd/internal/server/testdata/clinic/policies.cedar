@id("ward")
permit (principal, action in [Clinic::Action::"view", Clinic::Action::"annotate"], resource)
when { resource has ward && principal in resource.ward };

@id("carers")
permit (principal, action == Clinic::Action::"view", resource)
when { resource has carers && resource.carers.contains(principal) };

@id("free")
permit (principal, action == Clinic::Action::"view", resource)
when { resource has fee && resource.fee.lessThan(decimal("0.5")) };

@id("chief")
permit (principal, action, resource is Clinic::Chart)
when { principal has role && principal.role == "chief" };

@id("sealed")
forbid (principal, action == Clinic::Action::"annotate", resource)
when { resource.sealed || resource has lock && resource.lock.level > 1 };

@id("only-reversibly")
forbid (principal, action == Clinic::Action::"erase", resource)
unless { context.reversible };

@id("page")
permit (principal, action == Clinic::Action::"page", resource)
when { principal has role && resource has visiting };

@id("invoices")
permit (principal is Billing::Staff, action == Billing::Action::"view", resource);
