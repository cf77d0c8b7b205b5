@id("senior-platform")
permit (principal in Team::"platform", action == Action::"deploy", resource)
when { principal.level >= 3 };
