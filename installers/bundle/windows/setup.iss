; Inno Setup 6 definition of the Windows installer. IT HAS NEVER BEEN RUN.
; `python installers/bootstrap.py bundle` defines Version and Bundle.

[Setup]
AppId=meg-workbench
AppName=MEG Workbench
AppVersion={#Version}
DefaultDirName={autopf}\MEG Workbench
DisableProgramGroupPage=yes
PrivilegesRequired=lowest
PrivilegesRequiredOverridesAllowed=dialog
ArchitecturesAllowed=x64compatible
ArchitecturesInstallIn64BitMode=x64compatible
InfoBeforeFile={#Bundle}\licences\NOTICES.txt
UninstallDisplayIcon={app}\MEG Workbench.exe
WizardStyle=modern

[InstallDelete]
; An earlier version's libraries must not mix with these.
Type: filesandordirs; Name: "{app}\_internal"

[Files]
Source: "{#Bundle}\*"; DestDir: "{app}"; Flags: recursesubdirs ignoreversion

[Icons]
Name: "{autoprograms}\MEG Workbench"; Filename: "{app}\MEG Workbench.exe"

[UninstallDelete]
; The compiled kernels.
Type: filesandordirs; Name: "{app}\_internal"

[Run]
Filename: "{app}\meg-workbench.exe"; Parameters: "compile-kernels --shared"; StatusMsg: "Compiling the numerics for this processor..."; Flags: runhidden
Filename: "{app}\MEG Workbench.exe"; Description: "Open MEG Workbench"; Flags: postinstall nowait skipifsilent
