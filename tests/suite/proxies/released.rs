//! Today's sidecar behind the files that version 0.1.0 printed, which stay as they are on their users' disks.

use super::*;

/// Runs a case of another module on the released file of each proxy.
macro_rules! on_each_released_file {
    ($module:ident :: $name:ident) => {
        on_each_proxy!($name);
        fn $name(kind: ProxyKind) {
            $module::$name(File::Released(kind));
        }
    };
}

on_each_released_file!(cases::the_app_learns_who_is_calling_and_the_client_why_not);
on_each_released_file!(cases::a_clients_forwarding_headers_are_not_believed);
on_each_released_file!(cases::a_client_cannot_pick_the_rules_of_another_host);
on_each_released_file!(cases::a_clients_identity_headers_never_reach_the_app);
on_each_released_file!(cases::a_look_alike_identity_header_never_reaches_the_app);
on_each_released_file!(cases::no_spelling_of_a_protected_path_reaches_the_app);
on_each_released_file!(cases::the_clients_method_is_judged_and_not_the_checks);
on_each_released_file!(cases::a_dead_cookie_is_cleared_but_not_on_a_public_route);
on_each_released_file!(cases::a_page_load_is_sent_to_sign_in_and_a_fetch_gets_401);
on_each_released_file!(traffic::a_websocket_opens_from_its_own_origin_only);
on_each_released_file!(traffic::the_sign_in_page_needs_no_identity);
