@id("reader")
permit (principal, action == Action::"read", resource)
when { resource.author == principal || resource.project.members.contains(principal) || resource.project.org.admins.contains(principal) };

@id("editor")
permit (principal, action == Action::"edit", resource)
when { resource.project.grants.containsAny([{ user: principal, role: "editor" }, { user: resource.author, role: "delegate" }]) };

@id("auditor")
permit (principal, action == Action::"audit", resource)
when { resource.project has grants && resource.project.org.admins.isEmpty() }
when { resource.project.hasTag("banned") && !resource.project.getTag("banned").contains(principal) }
when { resource.project.org.plan.features.contains("audit") };
