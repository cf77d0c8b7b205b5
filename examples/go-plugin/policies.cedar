@id("platform-deploys")
permit (principal in Team::"platform", action == Action::"deploy", resource);
